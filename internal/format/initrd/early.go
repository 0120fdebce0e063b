package initrd

import (
	"path"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// Early files are those that the kernel reads before it can unpack anything: microcode, and overrides of ACPI tables.
// It finds them only in plain archives that are ahead of all compressed data.
var earlyDirs = []string{"/kernel/x86/microcode", "/kernel/firmware/acpi"}

// splitEarly returns a tree of the early files, or nil if there are none, and one of all else.
func splitEarly(t *tree.Tree) (early, rest *tree.Tree, err error) {
	var names []string
	early = tree.New()
	for _, dir := range earlyDirs {
		n, err := t.Resolve(dir)
		if err != nil {
			continue
		}
		for _, entry := range n.Entries() {
			name := path.Join(dir, entry.Name)
			// The kernel follows no links this early.
			target, err := t.Resolve(name)
			if err != nil || target.Kind != tree.File {
				continue
			}
			file := *target
			if err := early.Put(name, &file); err != nil {
				return nil, nil, err
			}
			names = append(names, name)
		}
	}
	if names == nil {
		return nil, t, nil
	}
	rest = tree.New()
	if err := rest.Graft("/", t); err != nil {
		return nil, nil, err
	}
	for _, name := range names {
		// Where a folder on the way is a link, unpacking that replaces the early folder, so the file has to stay.
		if inOwnFolder(t, name) {
			if err := rest.Remove(name); err != nil {
				return nil, nil, err
			}
		}
	}
	return early, rest, nil
}

// inOwnFolder reports whether the way to a name has no symbolic link.
func inOwnFolder(t *tree.Tree, name string) bool {
	for dir := path.Dir(name); dir != "/"; dir = path.Dir(dir) {
		n, err := t.Lookup(dir)
		if err != nil || n.Kind != tree.Dir {
			return false
		}
	}
	return true
}

// HiddenEarlyFile looks at parts that will be joined. It returns the first with microcode or an ACPI table that
// the kernel will not find because compressed data comes before it, and that file's name. Otherwise it returns -1.
func HiddenEarlyFile(parts []tree.Content) (part int, name string) {
	found := map[string]bool{}
	hidden := false
	for i, c := range parts {
		if !hidden && i == len(parts)-1 {
			break
		}
		names, allPlain := earlyFiles(c)
		for _, name := range names {
			if hidden && !found[name] {
				return i, name
			}
			found[name] = true
		}
		hidden = hidden || !allPlain
	}
	return -1, ""
}

// earlyFiles lists those in the plain archives that c starts with, and reports whether c has nothing but such archives.
func earlyFiles(c tree.Content) (names []string, allPlain bool) {
	const (
		sizeOffset, nameSizeOffset, fieldWidth = 54, 94, 8
		longestName                            = 256
	)
	s := decode.NewSource(c)
	for at := int64(0); at < c.Size() && s.Err == nil; {
		head := s.At(at, min(headerSize+longestName, c.Size()-at))
		if padding := len(head) - len(strings.TrimLeft(string(head), "\x00")); padding > 0 {
			at += int64(padding)
			continue
		}
		size, sizeErr := strconv.ParseUint(head.Text(sizeOffset, fieldWidth), 16, 32)
		nameSize, nameErr := strconv.ParseUint(head.Text(nameSizeOffset, fieldWidth), 16, 32)
		if !strings.HasPrefix(head.Text(0, 6), "07070") || sizeErr != nil || nameErr != nil {
			return names, false
		}
		name := "/" + head.Text(headerSize, longestName)
		for _, dir := range earlyDirs {
			if size > 0 && strings.HasPrefix(name, dir+"/") {
				names = append(names, name)
			}
		}
		at = bytesize.RoundUp(at+headerSize+int64(nameSize), Alignment)
		at = bytesize.RoundUp(at+int64(size), Alignment)
	}
	return names, s.Err == nil
}
