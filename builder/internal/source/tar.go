package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/format/tarfile"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// A member of an archive is a node, or else a hard link. Its names are clean and absolute.
type member struct {
	name, linkTo string
	node         *tree.Node
	// content, unless nil, is what a hard link gives its file.
	content tree.Content
}

// A tarRole is what an archive is for. It decides where the tools that unpack it differ.
type tarRole int

const (
	plainArchive tarRole = iota
	packageMember
	containerLayer
)

// A tarListing turns the headers of an archive into members.
type tarListing struct {
	role   tarRole
	origin string
	// whole says that the archive is known not to be cut short, so it need not mark its end.
	whole bool
	// keepMtimes keeps the time of every member.
	keepMtimes bool
	// accounts, unless nil, is where the names in ACLs are looked up if the archive has no /etc/passwd or /etc/group.
	accounts *tree.Tree

	members  []member
	withACLs []aclMember
	owners   accountNumbers
	warnings tally
}

// readTar lists a plain archive. Content stays where it lies.
func (r *Reader) readTar(ctx context.Context, f File, l tarListing) ([]member, error) {
	archive := tarfile.NewReader(f.Content)
	archive.IgnoreGlobal = l.role == containerLayer
	err := l.addAll(ctx, archive)
	switch {
	case errors.Is(err, io.EOF) && archive.HasMore():
		l.warnings.add("what follows its end-of-archive marker is ignored, as by tar", "")
	case errors.Is(err, io.EOF):
	case errors.Is(err, tarfile.ErrNoEnd) && l.role != plainArchive:
	case errors.Is(err, tarfile.ErrNoEnd) && len(l.members) == 0:
		return nil, io.ErrUnexpectedEOF
	case errors.Is(err, tarfile.ErrNoEnd) && l.whole:
		l.warnings.add("it has no end-of-archive marker; check that it is complete", "")
	default:
		return nil, err
	}
	l.setACLs()
	l.keepTimes()
	if l.role == plainArchive {
		l.dropAppleDoubles()
	}
	for _, warning := range l.warnings.lines() {
		r.warn(fmt.Sprintf("%s: %s: %s", l.origin, path.Base(f.Name), warning))
	}
	return l.members, nil
}

// addAll returns the error that ends the archive.
func (l *tarListing) addAll(ctx context.Context, archive *tarfile.Reader) error {
	for ctx.Err() == nil {
		header, err := archive.Next()
		if err != nil {
			return err
		}
		if len(l.members) == limits.Entries {
			return fmt.Errorf("it is over the limit of %d entries", limits.Entries)
		}
		m, err := l.member(header)
		if err != nil {
			return err
		}
		l.members = append(l.members, m)
	}
	return ctx.Err()
}

// cleanName refuses "..", as tar does. Container runtimes take it, and stop at the root.
func (l *tarListing) cleanName(name string) (string, error) {
	if l.role != containerLayer && strings.Contains(name, "..") && slices.Contains(strings.Split(name, "/"), "..") {
		return "", fmt.Errorf(`the member %.200q has ".." in its name`, name)
	}
	return path.Clean("/" + name), nil
}

func (l *tarListing) member(h *tarfile.Header) (m member, err error) {
	m.name, err = l.cleanName(h.Name)
	if err != nil {
		return m, err
	}
	if h.Kind == 0 {
		m.content = h.Content
		m.linkTo, err = l.cleanName(h.Target)
		return m, err
	}
	m.node, err = nodeOf(h, l.origin)
	if err != nil {
		return m, err
	}

	var lost []tarfile.Loss
	m.node.Xattrs, lost = h.Xattrs()
	l.noteLosses(m.name, lost)
	l.owners.note(h)
	if h.HasACL() {
		l.withACLs = append(l.withACLs, aclMember{m, h})
	}
	if h.UnknownType != 0 {
		l.warnings.add("a member of an unknown type is unpacked as a file", fmt.Sprintf("%.200q has the type %q", m.name, h.UnknownType))
	}
	return m, nil
}

// nodeOf returns the node that a header describes, without its xattrs.
func nodeOf(h *tarfile.Header, origin string) (*tree.Node, error) {
	const maxMajor, maxMinor = 1<<12 - 1, 1<<20 - 1
	if min(h.UID, h.GID, h.Major, h.Minor) < 0 || max(h.UID, h.GID) > math.MaxUint32 || h.Major > maxMajor || h.Minor > maxMinor {
		return nil, fmt.Errorf("%.200s has an owner or a device number that Linux cannot hold", h.Name)
	}
	n := &tree.Node{Kind: h.Kind, Perm: uint16(h.Mode & 0o7777), UID: uint32(h.UID), GID: uint32(h.GID), Origin: origin, Time: h.Time}
	switch n.Kind {
	case tree.File:
		n.Content = h.Content
	case tree.Symlink:
		n.Target, n.Perm = h.Target, 0o777
	case tree.CharDevice, tree.BlockDevice:
		n.Major, n.Minor = uint32(h.Major), uint32(h.Minor)
	case tree.Dir, tree.FIFO:
	}
	return n, nil
}

func addMembers(t *tree.Tree, dest string, members []member) error {
	for _, m := range members {
		if err := m.addTo(t, dest); err != nil {
			return err
		}
	}
	return nil
}

func (m member) addTo(t *tree.Tree, dest string) error {
	name := path.Join(dest, m.name)
	if m.node != nil {
		return t.Put(name, m.node)
	}
	err := t.Link(name, path.Join(dest, m.linkTo))
	if err != nil || m.content == nil {
		return err
	}
	n, err := t.Lookup(name)
	if err == nil && n.Kind == tree.File {
		n.Content = m.content
	}
	return err
}
