// Package initrd writes a tree as a Linux initramfs: a newc cpio archive, compressed or not.
package initrd

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/cavaliergopher/cpio"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	// Alignment is where, in a row of joined archives, the kernel can find a plain one.
	Alignment = 4

	maxFileSize = 1<<32 - 1
	// rdevOffset is where a header holds c_rdevmajor and c_rdevminor, as eight hex digits each.
	rdevOffset = 78
)

// Options describe the archive around the tree.
type Options struct {
	Compression Compression
	// Time is given to every file.
	Time time.Time
}

// Write writes t to w and returns the size of the archive before compression.
// The format has no xattrs, so they are dropped.
func Write(ctx context.Context, w io.Writer, t *tree.Tree, opts Options) (int64, error) {
	buffered := bufio.NewWriterSize(w, 256<<10)
	compressor, err := opts.Compression.newWriter(buffered)
	if err != nil {
		return 0, err
	}
	a := archive{sink: sink{w: compressor}, time: opts.Time, inodes: map[*tree.Node]*inode{}, buf: make([]byte, 256<<10)}
	a.cpio = cpio.NewWriter(&a.sink)
	if err := errors.Join(a.addAll(ctx, t), compressor.Close()); err != nil {
		return 0, err
	}
	return a.sink.written, buffered.Flush()
}

type archive struct {
	cpio   *cpio.Writer
	sink   sink
	time   time.Time
	inodes map[*tree.Node]*inode
	buf    []byte
}

type inode struct {
	number         int64
	links, written int
}

func (a *archive) addAll(ctx context.Context, t *tree.Tree) error {
	for _, n := range t.All() {
		if a.inodes[n] == nil {
			a.inodes[n] = &inode{number: int64(len(a.inodes) + 1)}
		}
		a.inodes[n].links++
	}
	for name, n := range t.All() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := a.add(name, n); err != nil {
			return err
		}
	}
	if err := a.cpio.Close(); err != nil {
		return err
	}
	return a.sink.err
}

func (a *archive) add(name string, n *tree.Node) error {
	in := a.inodes[n]
	in.written++
	header := &cpio.Header{
		Name: name[1:], Inode: in.number, Links: in.links, ModTime: a.time,
		Mode: cpio.FileMode(n.Mode()), Uid: int(n.UID), Guid: int(n.GID),
	}
	var body tree.Content = tree.Bytes(nil)
	switch n.Kind {
	case tree.Dir:
		header.Links = 2
	case tree.Symlink:
		// The kernel does not join hard links to symbolic links.
		body, header.Links = tree.Bytes(n.Target), 1
	case tree.File:
		// Of a file's names, the last one carries the content.
		if in.written == in.links {
			body = n.Content
		}
	case tree.CharDevice, tree.BlockDevice, tree.FIFO:
	}
	switch header.Name {
	case "":
		header.Name = "."
	case "TRAILER!!!":
		return fmt.Errorf("%s: that name would end the archive", name)
	}
	if header.Size = body.Size(); header.Size > maxFileSize {
		return fmt.Errorf("%s has %s; a file in an initramfs must be under 4 GiB", name, bytesize.Format(header.Size))
	}

	if err := a.cpio.Flush(); err != nil {
		return err
	}
	a.sink.rdev = fmt.Appendf(nil, "%08X%08X", n.Major, n.Minor)
	if err := a.cpio.WriteHeader(header); err != nil {
		return err
	}
	r, err := body.Open()
	if err != nil {
		return err
	}
	defer r.Close()
	_, err = io.CopyBuffer(a.cpio, io.NewSectionReader(r, 0, header.Size), a.buf)
	return err
}

// A sink covers two gaps of the cpio package: it cannot write device numbers,
// and it drops some write errors.
type sink struct {
	w       io.Writer
	rdev    []byte // goes into the next write, which is a header
	written int64
	err     error
}

func (s *sink) Write(p []byte) (n int, err error) {
	if s.err != nil || len(p) == 0 {
		return 0, s.err
	}
	if s.rdev != nil {
		p = append([]byte(nil), p...)
		copy(p[rdevOffset:], s.rdev)
		s.rdev = nil
	}
	n, s.err = s.w.Write(p)
	s.written += int64(n)
	return n, s.err
}
