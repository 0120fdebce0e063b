package source

import (
	"archive/tar"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// A member of an archive is a node, or else a hard link. Its names are clean and absolute.
type member struct {
	name, linkTo string
	node         *tree.Node
}

// readTar lists a plain archive. Content stays where it lies.
func (r *Reader) readTar(ctx context.Context, f File, origin string) (members []member, err error) {
	stream := tree.NewReader(f)
	u := tarReader{Reader: r, origin: origin, file: f, stream: stream, tar: tar.NewReader(stream)}
	for ctx.Err() == nil {
		header, err := u.tar.Next()
		if errors.Is(err, io.EOF) {
			return members, u.checkEnd()
		} else if err != nil && !errors.Is(err, tar.ErrInsecurePath) {
			return nil, err
		}
		if u.end = u.position(); header.Typeflag == tar.TypeXGlobalHeader {
			continue
		}
		m, err := u.member(ctx, header)
		if members = append(members, m); err != nil {
			return nil, err
		} else if len(members) > limits.Entries {
			return nil, fmt.Errorf("it is over the limit of %d entries", limits.Entries)
		}
	}
	return nil, ctx.Err()
}

type tarReader struct {
	*Reader
	origin string

	file   File
	stream *io.SectionReader
	tar    *tar.Reader
	// end is where the last member's data ended.
	end int64

	spool     *os.File // holds sparse members
	spoolSize int64
	warnedACL bool
}

func (u *tarReader) position() int64 {
	at, _ := u.stream.Seek(0, io.SeekCurrent) // cannot fail
	return at
}

// checkEnd notices an archive that was cut between two members, which archive/tar takes for a proper end.
func (u *tarReader) checkEnd() error {
	const blockSize = 512
	if u.position()-u.end < blockSize {
		return io.ErrUnexpectedEOF
	}
	return nil
}

func cleanName(name string) (string, error) {
	if strings.Contains(name, "..") && slices.Contains(strings.Split(name, "/"), "..") {
		return "", fmt.Errorf(`the member %.200q has ".." in its name`, name)
	}
	return path.Clean("/" + name), nil
}

func (u *tarReader) member(ctx context.Context, h *tar.Header) (m member, err error) {
	if m.name, err = cleanName(h.Name); err != nil {
		return m, err
	}
	if h.Uid < 0 || h.Gid < 0 || int64(max(h.Uid, h.Gid)) > math.MaxUint32 ||
		h.Devmajor < 0 || h.Devminor < 0 || h.Devmajor >= 1<<12 || h.Devminor >= 1<<20 {
		return m, fmt.Errorf("%s has an owner or a device number that Linux cannot hold", h.Name)
	}
	n := &tree.Node{Perm: uint16(h.Mode & 0o7777), UID: uint32(h.Uid), GID: uint32(h.Gid), Origin: u.origin}
	u.readXattrs(n, h)
	switch m.node = n; h.Typeflag {
	case tar.TypeLink:
		m.node = nil
		m.linkTo, err = cleanName(h.Linkname)
	case tar.TypeReg, tar.TypeCont, tar.TypeGNUSparse:
		n.Kind = tree.File
		n.Content, err = u.content(ctx, h)
	case tar.TypeDir:
		n.Kind = tree.Dir
	case tar.TypeSymlink:
		n.Kind, n.Target, n.Perm = tree.Symlink, h.Linkname, 0o777
	case tar.TypeChar:
		n.Kind, n.Major, n.Minor = tree.CharDevice, uint32(h.Devmajor), uint32(h.Devminor)
	case tar.TypeBlock:
		n.Kind, n.Major, n.Minor = tree.BlockDevice, uint32(h.Devmajor), uint32(h.Devminor)
	case tar.TypeFifo:
		n.Kind = tree.FIFO
	default:
		err = fmt.Errorf("%s has the unknown type %q", h.Name, h.Typeflag)
	}
	return m, err
}

// content copies only a sparse member, as archive/tar keeps its map to itself.
func (u *tarReader) content(ctx context.Context, h *tar.Header) (c tree.Content, err error) {
	start := u.end
	if h.Typeflag != tar.TypeGNUSparse && h.PAXRecords["GNU.sparse.major"] == "" && h.PAXRecords["GNU.sparse.map"] == "" {
		if h.Size > u.file.Size()-start {
			return nil, io.ErrUnexpectedEOF
		}
		u.end += h.Size
		return tree.Slice(u.file.Content, tree.Range{Offset: start, Length: h.Size}), nil
	}
	if h.Size > limits.Unpacked-u.spoolSize {
		return nil, fmt.Errorf("its sparse members are over the limit of %s", bytesize.Format(limits.Unpacked))
	}
	if u.spool == nil {
		if u.spool, err = u.tempFile(); err != nil {
			return nil, err
		}
	}
	place := tree.Range{Offset: u.spoolSize, Length: h.Size}
	if err = compression.AppendSparse(ctx, u.spool, place.Offset, u.tar, place.End()); err == nil {
		c, err = tree.OpenFile(u.spool, u.file.Stamp(tree.Whole(u.file)).With(start))
	}
	u.spoolSize, u.end = place.End(), u.position()
	return tree.Slice(c, place), err
}

func (u *tarReader) readXattrs(n *tree.Node, h *tar.Header) {
	for key, value := range h.PAXRecords {
		if name, ok := strings.CutPrefix(key, "SCHILY.xattr."); ok {
			n.SetXattr(name, value)
		}
	}
	if label, ok := h.PAXRecords["RHT.security.selinux"]; ok && n.Xattrs["security.selinux"] == "" {
		n.SetXattr("security.selinux", label)
	}
	// Text ACLs name users, whose numbers only the host that made the archive knew.
	for _, kind := range []string{"access", "default"} {
		if strings.Contains(h.PAXRecords["SCHILY.acl."+kind], "mask") && n.Xattrs["system.posix_acl_"+kind] == "" && !u.warnedACL {
			u.Warn(fmt.Sprintf("%s: %s has an ACL as text, which is dropped; make the archive with tar --xattrs, not --acls", u.origin, h.Name))
			u.warnedACL = true
		}
	}
}
