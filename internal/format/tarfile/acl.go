package tarfile

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/internal/tree"
)

// The xattrs in which Linux keeps ACLs.
const (
	accessACLXattr  = "system.posix_acl_access"
	defaultACLXattr = "system.posix_acl_default"
	aclXattrVersion = 2
)

// An aclTag says whom an entry is for. Linux wants the entries in this order.
type aclTag uint16

const (
	tagOwner aclTag = 1 << iota
	tagUser
	tagOwningGroup
	tagGroup
	tagMask
	tagOther
)

var aclTags = map[string]aclTag{
	"user": tagOwner, "u": tagOwner, "group": tagOwningGroup, "g": tagOwningGroup,
	"mask": tagMask, "m": tagMask, "other": tagOther, "o": tagOther,
}

// An aclKey is an entry's tag above its id, so that keys sort as entries must.
type aclKey uint64

func keyOf(tag aclTag, id uint32) aclKey { return aclKey(tag)<<32 | aclKey(id) }

// unnamed returns the key of an entry that has no id.
func unnamed(tag aclTag) aclKey { return keyOf(tag, math.MaxUint32) }

func (k aclKey) tag() aclTag { return aclTag(k >> 32) }

// An acl has the permissions of each entry.
type acl map[aclKey]uint16

// Accounts gives the numbers for the names in an ACL.
type Accounts interface {
	UID(name string) (uint32, bool)
	GID(name string) (uint32, bool)
}

// HasACL reports whether a member has an ACL as text.
func (h *Header) HasACL() bool {
	return h.records[accessACLKey] != "" || h.records[defaultACLKey] != ""
}

// SetACLs gives n the ACLs that the member has as text, unless it has them as xattrs already.
// As on Linux, an access ACL also sets the mode. Entries that cannot be read are left out.
func (h *Header) SetACLs(n *tree.Node, accounts Accounts) (lost []Loss) {
	access, inherited := acl{}, acl{}
	for _, key := range []string{accessACLKey, defaultACLKey} {
		for _, entry := range aclEntries(h.records[key]) {
			list, xattr := access, accessACLXattr
			entry, isDefault := strings.CutPrefix(entry, "default")
			if isDefault || key == defaultACLKey {
				list, xattr = inherited, defaultACLXattr
			}
			if n.Xattrs[xattr] != "" {
				continue
			}
			if loss := list.add(strings.TrimPrefix(entry, ":"), accounts); loss != "" {
				lost = append(lost, Loss{loss, entry})
			}
		}
	}
	if access.complete(n.Perm) && n.Kind != tree.Symlink {
		n.SetXattr(accessACLXattr, access.encode())
		n.Perm = n.Perm&^0o777 | access[unnamed(tagOwner)]<<6 | access[unnamed(tagMask)]<<3 | access[unnamed(tagOther)]
	}
	if len(inherited) > 0 && n.Kind == tree.Dir {
		inherited.complete(n.Perm)
		n.SetXattr(defaultACLXattr, inherited.encode())
	}
	return lost
}

// aclEntries splits an ACL at commas and at the ends of lines, and drops its comments.
func aclEntries(text string) (entries []string) {
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		for entry := range strings.SplitSeq(line, ",") {
			if entry = strings.TrimSpace(entry); entry != "" {
				entries = append(entries, entry)
			}
		}
	}
	return entries
}

// add reads an entry of the form TAG:NAME:PERMISSIONS, after which star and bsdtar put :ID. It returns what is wrong, or "".
func (a acl) add(entry string, accounts Accounts) (problem string) {
	const malformed = "a malformed ACL entry"
	fields := strings.Split(entry, ":")
	tag, known := aclTags[fields[0]]
	if len(fields) == 2 {
		fields = slices.Insert(fields, 1, "") // Solaris writes mask:r--
	}
	if !known || len(fields) < 3 || strings.Trim(fields[2], "rwx-") != "" {
		return malformed
	}
	var permissions uint16
	for bit, letter := range "xwr" {
		if strings.ContainsRune(fields[2], letter) {
			permissions |= 1 << bit
		}
	}
	name := fields[1]
	if name == "" {
		a[unnamed(tag)] = permissions
		return ""
	}

	var lookUp func(string) (uint32, bool)
	switch tag {
	case tagOwner:
		tag, lookUp = tagUser, accounts.UID
	case tagOwningGroup:
		tag, lookUp = tagGroup, accounts.GID
	default:
		return malformed
	}
	if len(fields) > 3 {
		name = fields[3]
	}
	number, err := strconv.ParseUint(name, 10, 32)
	id := uint32(number)
	if err != nil {
		id, known = lookUp(name)
	}
	if !known {
		return "an ACL entry for a name whose number is not known (tar --xattrs keeps the numbers)"
	}
	a[keyOf(tag, id)] = permissions
	return ""
}

// complete adds the entries that an ACL must have, and reports whether it says more than a mode can.
func (a acl) complete(mode uint16) (extended bool) {
	a.setUnlessPresent(tagOwner, mode>>6&7)
	a.setUnlessPresent(tagOwningGroup, mode>>3&7)
	a.setUnlessPresent(tagOther, mode&7)
	const entriesOfMode = 3
	if len(a) == entriesOfMode {
		return false
	}
	var union uint16
	for key, permissions := range a {
		if key.tag() != tagOwner && key.tag() != tagOther {
			union |= permissions
		}
	}
	a.setUnlessPresent(tagMask, union)
	return true
}

func (a acl) setUnlessPresent(tag aclTag, permissions uint16) {
	if _, present := a[unnamed(tag)]; !present {
		a[unnamed(tag)] = permissions
	}
}

// encode returns the ACL as getxattr does.
func (a acl) encode() string {
	data := binary.LittleEndian.AppendUint32(nil, aclXattrVersion)
	for _, key := range slices.Sorted(maps.Keys(a)) {
		data = binary.LittleEndian.AppendUint16(data, uint16(key.tag()))
		data = binary.LittleEndian.AppendUint16(data, a[key])
		data = binary.LittleEndian.AppendUint32(data, uint32(key))
	}
	return string(data)
}
