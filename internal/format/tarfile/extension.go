package tarfile

import (
	"errors"
	"slices"
	"strconv"
	"strings"
)

// A record is a line of a pax header. Keys may repeat.
type record struct{ key, value string }

// extensions are what the headers before a member say about it.
type extensions struct {
	longName, longLink string
	records            []record
	size               int64
}

func (r *Reader) readExtension(b block, pending *extensions) error {
	data, err := r.readData(b, pending)
	if err != nil {
		return err
	}
	if b.flag() == flagGlobal {
		return r.setGlobal(data)
	}
	pending.size += int64(len(data))
	text, rest, _ := strings.Cut(data, "\x00")
	switch b.flag() {
	case flagLongName:
		pending.longName = text
	case flagLongLink:
		pending.longLink = text
	case flagSolarisACL:
		pending.records = append(pending.records, solarisACL(text, rest))
	default:
		records, err := parseRecords(data)
		pending.records = append(pending.records, records...)
		return err
	}
	return nil
}

// solarisACL returns the record for an ACL header, which has a number in octal and then the text.
func solarisACL(number, text string) record {
	const countBits, posix = 18, 1
	text = strings.TrimRight(text, "\x00")
	kind, _ := strconv.ParseUint(number, 8, 32) // what is not a number is no POSIX ACL
	if kind>>countBits == posix {
		return record{accessACLKey, text}
	}
	return record{nfs4ACLKey, text}
}

// setGlobal takes the records that every later member gets. As in GNU tar, they replace all earlier ones.
func (r *Reader) setGlobal(data string) error {
	const maxSize = 4 << 10
	records, err := parseRecords(data)
	if err != nil || r.IgnoreGlobal {
		return err
	}
	r.global = slices.DeleteFunc(records, func(rec record) bool { return !isSharable(rec.key) })
	size := 0
	for _, rec := range r.global {
		size += len(rec.key) + len(rec.value)
	}
	if size > maxSize {
		return errors.New("a global header gives every member more than 4 KiB of attributes")
	}
	return nil
}

// isSharable reports whether a record means something here that can hold for many members.
func isSharable(key string) bool {
	switch key {
	case "uid", "gid", "uname", "gname", "mtime", selinuxKey, accessACLKey, defaultACLKey:
		return true
	}
	return strings.HasPrefix(key, schilyXattrPrefix) || strings.HasPrefix(key, libarchiveXattrPrefix)
}

// parseRecords reads lines of the form "LENGTH KEY=VALUE\n", whose length counts all of the line.
func parseRecords(data string) ([]record, error) {
	var records []record
	for data != "" && data[0] != 0 {
		digits, _, _ := strings.Cut(data, " ")
		length, err := strconv.Atoi(digits)
		if err != nil || length <= len(digits)+1 || length > len(data) || data[length-1] != '\n' {
			return nil, ErrHeader
		}
		key, value, found := strings.Cut(data[len(digits)+1:length-1], "=")
		if !found {
			return nil, ErrHeader
		}
		records = append(records, record{strings.TrimLeft(key, " \t"), value})
		data = data[length:]
	}
	return records, nil
}

// apply puts records in place of the header's fields, and keeps those that have no field.
func (h *Header) apply(records []record, size *int64) error {
	for _, rec := range records {
		text, number := h.fieldFor(rec.key, size)
		switch {
		case text == nil && number == nil:
			if h.records == nil {
				h.records = map[string]string{}
			}
			h.records[rec.key] = rec.value
		case rec.value == "":
		case text != nil:
			*text = rec.value
		default:
			whole, _, _ := strings.Cut(rec.value, ".") // a time has a fraction
			n, err := strconv.ParseInt(whole, 10, 64)
			if err != nil {
				return ErrHeader
			}
			*number = n
		}
	}
	return nil
}

// fieldFor returns the field that a key stands for, if there is one.
func (h *Header) fieldFor(key string, size *int64) (text *string, number *int64) {
	switch key {
	case "path":
		return &h.Name, nil
	case "linkpath":
		return &h.Target, nil
	case "uname":
		return &h.User, nil
	case "gname":
		return &h.Group, nil
	case "size":
		return nil, size
	case "uid":
		return nil, &h.UID
	case "gid":
		return nil, &h.GID
	case "mtime":
		return nil, &h.Time
	case "SCHILY.devmajor":
		return nil, &h.Major
	case "SCHILY.devminor":
		return nil, &h.Minor
	}
	return nil, nil
}
