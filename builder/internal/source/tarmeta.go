package source

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/tarfile"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// A tally makes one warning of all that are of a kind. The zero value is ready.
type tally struct {
	counts   map[string]int
	examples map[string]string
}

func (t *tally) add(kind, example string) {
	if t.counts == nil {
		t.counts, t.examples = map[string]int{}, map[string]string{}
	}
	t.counts[kind]++
	if t.counts[kind] == 1 {
		t.examples[kind] = example
	}
}

func (t *tally) lines() (lines []string) {
	for _, kind := range slices.Sorted(maps.Keys(t.counts)) {
		line := kind
		if t.examples[kind] != "" {
			line += ": " + t.examples[kind]
		}
		if t.counts[kind] > 1 {
			line += fmt.Sprintf(", and %d more", t.counts[kind]-1)
		}
		lines = append(lines, line)
	}
	return lines
}

func (l *tarListing) noteLosses(name string, lost []tarfile.Loss) {
	for _, loss := range lost {
		l.warnings.add(loss.Kind+" is dropped", fmt.Sprintf("%.80q of %.200q", loss.Detail, name))
	}
}

// An aclMember has an ACL as text, whose names are looked up once all of the archive is known.
type aclMember struct {
	member
	header *tarfile.Header
}

// accountNumbers has the numbers of users and groups by name.
type accountNumbers struct{ users, groups map[string]uint32 }

// note learns from a header, which gives its owner both by name and by number.
func (a *accountNumbers) note(h *tarfile.Header) {
	if a.users == nil {
		a.users, a.groups = map[string]uint32{"root": 0}, map[string]uint32{"root": 0}
	}
	a.users[h.User] = uint32(h.UID)
	a.groups[h.Group] = uint32(h.GID)
}

// UID implements tarfile.Accounts.
func (a accountNumbers) UID(name string) (uint32, bool) {
	id, known := a.users[name]
	return id, known
}

// GID implements tarfile.Accounts.
func (a accountNumbers) GID(name string) (uint32, bool) {
	id, known := a.groups[name]
	return id, known
}

// setACLs never asks the host for a number, as the image would then depend on it.
func (l *tarListing) setACLs() {
	if len(l.withACLs) == 0 {
		return
	}
	addNumbers(l.owners.users, l.accountFile("/etc/passwd"))
	addNumbers(l.owners.groups, l.accountFile("/etc/group"))
	for _, m := range l.withACLs {
		l.noteLosses(m.name, m.header.SetACLs(m.node, l.owners))
	}
}

// accountFile returns the text of a file of the archive, or else of the tree. It is empty if there is none.
func (l *tarListing) accountFile(name string) string {
	var n *tree.Node
	if l.accounts != nil {
		n, _ = l.accounts.Resolve(name)
	}
	for _, m := range l.members {
		if m.name == name && m.node != nil {
			n = m.node
		}
	}
	if n == nil || n.Kind != tree.File {
		return ""
	}
	text, _ := tree.ReadHead(n.Content, limits.Text) // a name that is missed draws a warning
	return string(text)
}

// addNumbers reads lines that start with NAME:PASSWORD:NUMBER.
func addNumbers(numbers map[string]uint32, text string) {
	for line := range strings.Lines(text) {
		fields := strings.SplitN(line, ":", 4)
		if len(fields) < 4 {
			continue
		}
		if id, err := strconv.ParseUint(fields[2], 10, 32); err == nil {
			numbers[fields[0]] = uint32(id)
		}
	}
}

// dropAppleDoubles leaves out the "._NAME" in which macOS's tar keeps the Finder's data and the xattrs of NAME.
// One that a Mac would not join to a NAME either is an ordinary file.
func (l *tarListing) dropAppleDoubles() {
	const prefix, magic = "._", "\x00\x05\x16\x07\x00\x02\x00\x00"
	if !slices.ContainsFunc(l.members, func(m member) bool { return strings.Contains(m.name, "/"+prefix) }) {
		return
	}
	names, linked := map[string]bool{}, map[string]bool{}
	for _, m := range l.members {
		names[m.name] = true
		linked[m.linkTo] = true
	}
	l.members = slices.DeleteFunc(l.members, func(m member) bool {
		dir, base := path.Split(m.name)
		owner, hasPrefix := strings.CutPrefix(base, prefix)
		isFile := m.node != nil && m.node.Kind == tree.File
		drop := hasPrefix && isFile && names[path.Join(dir, owner)] && !linked[m.name] && decode.HasMagic(m.node.Content, 0, magic)
		if drop {
			l.warnings.add("macOS's metadata is dropped (COPYFILE_DISABLE=1 keeps it out of an archive)", fmt.Sprintf("%.200q", m.name))
		}
		return drop
	})
}
