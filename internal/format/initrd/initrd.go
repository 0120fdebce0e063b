// Package initrd writes and reads a Linux initramfs: a newc cpio archive, compressed or not.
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
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	// Alignment is where, in a row of joined archives, the kernel can find a plain one.
	Alignment = 4

	headerSize  = 110
	trailer     = "TRAILER!!!"
	maxFileSize = 1<<32 - 1
	// rdevOffset is where a header holds c_rdevmajor and c_rdevminor, as eight hex digits each.
	rdevOffset = 78
)

// Options describe the archive around the tree.
type Options struct {
	Compression compression.Method
	// Time is given to every file.
	Time  time.Time
	Meter layout.Meter
}

// Size returns the size of t's archive before compression.
func Size(t *tree.Tree) int64 {
	padded := func(n int64) int64 { return bytesize.RoundUp(n, Alignment) }
	size, seen := padded(headerSize+int64(len(trailer))+1), map[*tree.Node]bool{}
	for name, n := range t.All() {
		size += padded(headerSize+int64(max(len(name), 2))) + padded(int64(len(n.Target)))
		if n.Kind == tree.File && !seen[n] {
			size, seen[n] = size+padded(n.Content.Size()), true
		}
	}
	return size
}

// Write writes t to w. The format has no xattrs, so they are dropped.
// If it is to be compressed, microcode and ACPI tables go in a plain archive ahead of the rest.
func Write(ctx context.Context, w io.Writer, t *tree.Tree, opts Options) error {
	if opts.Compression == compression.None || opts.Compression == "" {
		return writeArchive(ctx, w, t, opts)
	}
	early, rest, err := splitEarly(t)
	if err != nil {
		return err
	}
	if early != nil {
		if err := writeArchive(ctx, w, early, Options{Compression: compression.None, Time: opts.Time}); err != nil {
			return err
		}
	}
	return writeArchive(ctx, w, rest, opts)
}

func writeArchive(ctx context.Context, w io.Writer, t *tree.Tree, opts Options) error {
	buffered := bufio.NewWriterSize(w, 256<<10)
	compressor, err := newCompressor(opts.Compression, buffered)
	if err != nil {
		return err
	}
	a := archive{sink: sink{w: compressor, meter: opts.Meter, total: Size(t)}, time: opts.Time, inodes: map[*tree.Node]*inode{}, buf: make([]byte, 256<<10)}
	a.cpio = cpio.NewWriter(&a.sink)
	if err := errors.Join(a.addAll(ctx, t), compressor.Close()); err != nil {
		return err
	}
	return buffered.Flush()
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
		Name: name[1:], Inode: in.number, Links: in.links, ModTime: time.Unix(n.Mtime(a.time.Unix()), 0),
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
	case trailer:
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
	_, err := io.CopyBuffer(a.cpio, tree.NewReader(body), a.buf)
	return err
}

// A sink covers two gaps of the cpio package: it cannot write device numbers,
// and it drops some write errors.
type sink struct {
	w    io.Writer
	rdev []byte // goes into the next write, which is a header
	err  error

	meter          layout.Meter
	written, total int64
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
	s.meter.Report(s.written, s.total)
	return n, s.err
}
