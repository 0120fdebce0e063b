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

	"github.com/bootproof/bootproof/internal/tree"
)

// Unpack adds a tar archive, compressed or not, or the files of a Debian
// package to t at dest. Owners, modes, xattrs, links and devices are kept.
func (r *Reader) Unpack(ctx context.Context, t *tree.Tree, dest string, archive File, origin string) error {
	err := r.unpack(ctx, t, dest, archive, origin)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.EOF):
		return fmt.Errorf("%s is cut short, or is not a tar archive or a Debian package", archive.Name)
	case errors.Is(err, tar.ErrHeader):
		return fmt.Errorf("%s is damaged, or is not a tar archive or a Debian package", archive.Name)
	case err != nil:
		return fmt.Errorf("%s: %w", archive.Name, err)
	}
	return nil
}

func (r *Reader) unpack(ctx context.Context, t *tree.Tree, dest string, f File, origin string) error {
	head, err := tree.ReadHead(f.Content(), int64(len(arMagic)))
	if err == nil && string(head) == arMagic {
		f, err = debData(f)
	}
	if err == nil {
		f, err = r.decompressed(ctx, f)
	}
	if err != nil {
		return err
	}
	stream := f.reader()
	u := unpacker{Reader: r, tree: t, dest: dest, origin: origin, file: f, stream: stream, tar: tar.NewReader(stream)}
	for ctx.Err() == nil {
		header, err := u.tar.Next()
		if errors.Is(err, io.EOF) {
			return u.checkEnd()
		}
		if err == nil || errors.Is(err, tar.ErrInsecurePath) {
			err = u.add(ctx, header)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

type unpacker struct {
	*Reader
	tree         *tree.Tree
	dest, origin string

	file   File
	stream *io.SectionReader
	tar    *tar.Reader
	// end is where the last member's data ended.
	end int64

	spool     *os.File // holds sparse members
	spoolSize int64
	warnedACL bool
}

func (u *unpacker) position() int64 {
	at, _ := u.stream.Seek(0, io.SeekCurrent) // cannot fail
	return at
}

// checkEnd notices an archive that was cut between two members, which archive/tar takes for a proper end.
func (u *unpacker) checkEnd() error {
	const blockSize = 512
	if u.position()-u.end < blockSize {
		return io.ErrUnexpectedEOF
	}
	return nil
}

// place returns where a member goes.
func (u *unpacker) place(name string) (string, error) {
	if slices.Contains(strings.Split(name, "/"), "..") {
		return "", fmt.Errorf(`the member %q has ".." in its name`, name)
	}
	return path.Join(u.dest, name), nil
}

func (u *unpacker) add(ctx context.Context, h *tar.Header) error {
	u.end = u.position()
	name, err := u.place(h.Name)
	if err != nil {
		return err
	}
	if h.Uid < 0 || h.Gid < 0 || int64(max(h.Uid, h.Gid)) > math.MaxUint32 ||
		h.Devmajor < 0 || h.Devminor < 0 || h.Devmajor >= 1<<12 || h.Devminor >= 1<<20 {
		return fmt.Errorf("%s has an owner or a device number that Linux cannot hold", h.Name)
	}
	n := &tree.Node{Perm: uint16(h.Mode & 0o7777), UID: uint32(h.Uid), GID: uint32(h.Gid), Xattrs: u.xattrs(h), Origin: u.origin}
	switch h.Typeflag {
	case tar.TypeXGlobalHeader:
		return nil
	case tar.TypeLink:
		existing, err := u.place(h.Linkname)
		if err != nil {
			return err
		}
		return u.tree.Link(name, existing)
	case tar.TypeReg, tar.TypeCont, tar.TypeGNUSparse:
		n.Kind = tree.File
		if n.Content, err = u.content(ctx, h); err != nil {
			return err
		}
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
		return fmt.Errorf("%s has the unknown type %q", h.Name, h.Typeflag)
	}
	return u.tree.Put(name, n)
}

// content refers to a member where it lies. Only a sparse one is copied, as archive/tar keeps its map to itself.
func (u *unpacker) content(ctx context.Context, h *tar.Header) (c tree.Content, err error) {
	if h.Typeflag != tar.TypeGNUSparse && h.PAXRecords["GNU.sparse.major"] == "" && h.PAXRecords["GNU.sparse.map"] == "" {
		start := u.end
		u.end += h.Size
		return u.file.part(start, h.Size).Content(), nil
	}
	if u.spool == nil {
		if u.spool, err = u.tempFile(); err != nil {
			return nil, err
		}
	}
	start := u.spoolSize
	err = copySparse(ctx, u.spool, start, u.tar)
	u.spoolSize, u.end = start+h.Size, u.position()
	return tree.Section(u.spool, start, h.Size), err
}

func (u *unpacker) xattrs(h *tar.Header) map[string]string {
	var xattrs map[string]string
	for key, value := range h.PAXRecords {
		name, ok := strings.CutPrefix(key, "SCHILY.xattr.")
		if key == "RHT.security.selinux" {
			name, ok = "security.selinux", true
		}
		if ok && xattrs == nil {
			xattrs = map[string]string{}
		}
		if ok {
			xattrs[name] = value
		}
	}
	// Text ACLs name users, whose numbers only the host that made the archive knew.
	for _, kind := range []string{"access", "default"} {
		if strings.Contains(h.PAXRecords["SCHILY.acl."+kind], "mask") && xattrs["system.posix_acl_"+kind] == "" && !u.warnedACL {
			u.Warn(fmt.Sprintf("%s: %s has an ACL as text, which is dropped; make the archive with tar --xattrs, not --acls", u.origin, h.Name))
			u.warnedACL = true
		}
	}
	return xattrs
}
