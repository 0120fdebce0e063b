// Package squashfs writes and reads SquashFS 4.0.
//
// Its size is known only once it has been compressed, so unlike the other
// filesystems it is not planned but written as a stream: data, then tables.
package squashfs

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Options describe the filesystem around the tree.
type Options struct {
	// Compression is gzip, xz, lz4 or zstd.
	Compression compression.Method
	// Time is given to every file and to the filesystem.
	Time  time.Time
	Meter layout.Meter
}

// Holds reports whether the format has a place for an xattr. It has none for ACLs.
func Holds(xattr string) bool { return xattrType(xattr) >= 0 }

func xattrType(name string) int {
	return slices.IndexFunc(xattrPrefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

// Write writes t to an empty file, less the xattrs that the format does not hold.
func Write(ctx context.Context, f io.WriterAt, t *tree.Tree, opts Options) error {
	w := &writer{opts: opts, codec: codecs[opts.Compression], out: bufio.NewWriterSize(io.NewOffsetWriter(f, 0), 1<<20)}
	super := superblock{
		Magic: [4]byte([]byte(magic)), Major: 4, Time: uint32(opts.Time.Unix()), BlockSize: blockSize, BlockLog: blockLog,
		Compression: w.codec.id, Flags: flagDuplicates, LookupTable: noTable,
	}
	w.emit(make([]byte, superblockSize))
	if options := w.codec.options; options != nil {
		super.Flags |= flagCompressorOptions
		w.emit(append(record{}.u16(len(options)|metadataPlain), options...))
	}
	if err := w.writeData(ctx, t); err != nil {
		return err
	}
	w.writeTables(t, &super)
	super.BytesUsed = w.offset
	w.emit(make([]byte, bytesize.RoundUp(w.offset, padding)-w.offset))
	if err := cmp.Or(w.err, w.out.Flush()); err != nil {
		return err
	}
	return binary.Write(io.NewOffsetWriter(f, 0), le, super)
}

type writer struct {
	opts   Options
	codec  codec
	out    *bufio.Writer
	offset int64
	err    error // the first

	files     map[*tree.Node]*file
	fragments record
}

// emit returns where p starts.
func (w *writer) emit(p []byte) int64 {
	_, err := w.out.Write(p)
	w.err, w.offset = cmp.Or(w.err, err), w.offset+int64(len(p))
	return w.offset - int64(len(p))
}
