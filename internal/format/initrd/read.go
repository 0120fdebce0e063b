package initrd

import (
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// Is reports whether c starts like a plain archive.
func Is(c tree.Content) bool { return decode.HasMagic(c, 0, "07070") }

// maxStreams bounds the work on a file of tiny compressed parts.
const maxStreams = 1000

// Read unpacks an initramfs as Linux's init/initramfs.c does: any run of archives, plain or compressed, with zeros between
// them. Unlike Linux, it makes the folders that an archive leaves out, as another initrd may bring them.
// An error that wraps decode.ErrUnsupported says nothing about the file. Any other is one that would also stop Linux.
//
// The cpio package would drop device numbers, and cannot leave content where it is.
func Read(c tree.Content) (decode.Volume, error) {
	r := reader{root: newRootFS(), room: limits.InMemory}
	err := r.readParts(c)
	return decode.Volume{Format: "cpio", Tree: r.root.Tree}, err
}

type reader struct {
	root *rootFS
	// room is how many more bytes may be unpacked into memory.
	room    int64
	streams int
	// started says that a member has been read.
	started bool
}

func (r *reader) readParts(c tree.Content) error {
	s := decode.NewSource(c)
	for at := skipZeros(s, 0); at < s.Size() && s.Err == nil; at = skipZeros(s, at) {
		if startsMember(s, at) {
			at = r.readMembers(s, at)
			continue
		}
		length, err := r.readCompressed(tree.Slice(c, tree.Range{Offset: at, Length: c.Size() - at}))
		if err != nil && at > 0 {
			return fmt.Errorf("the part at byte %d: %w", at, err)
		}
		if err != nil {
			return err
		}
		at += length
	}
	return s.Err
}

// skipZeros returns the offset of the next byte that is not zero, or the size.
func skipZeros(s *decode.Source, at int64) int64 {
	const maxStride = 64 << 10
	for stride := int64(1); at < s.Size() && s.Err == nil; stride = min(2*stride, maxStride) {
		for _, b := range s.At(at, min(stride, s.Size()-at)) {
			if b != 0 {
				return at
			}
			at++
		}
	}
	return at
}

func startsMember(s *decode.Source, at int64) bool {
	return at < s.Size() && at%Alignment == 0 && s.At(at, 1).U8(0) == '0'
}

// readMembers reads plain archives and the zeros after them, and returns where something else starts.
// That is past the end if the last member lacks its padding.
func (r *reader) readMembers(s *decode.Source, at int64) int64 {
	for startsMember(s, at) {
		var m member
		m, at = readMember(s, at)
		if s.Err != nil {
			return at
		}
		r.started = true
		s.Fail(r.root.add(m))
		at = skipZeros(s, at)
	}
	if at < s.Size() && at%Alignment != 0 {
		s.Damaged("the zeros after an archive do not end at a multiple of 4 bytes")
	}
	return at
}

// readCompressed reads the stream at the start of rest, and returns its length.
func (r *reader) readCompressed(rest tree.Content) (int64, error) {
	method, err := kernelMethod(rest)
	if err != nil {
		return 0, err
	}
	r.streams++
	if r.streams > maxStreams {
		return 0, decode.Unsupported(fmt.Sprintf("over %d compressed parts", maxStreams))
	}
	plain, length, err := method.InflateFirst(rest, r.room)
	if err != nil {
		return 0, explainStream(method, err)
	}
	r.room -= plain.Size()
	if method == compression.LZ4 && !endsLZ4(rest, length) {
		return 0, errors.New("another part follows one in lz4, whose end Linux finds only by 4 zero bytes; add those, or put it last")
	}

	s := decode.NewSource(plain)
	var at int64
	if r.started {
		at = skipZeros(s, at)
	}
	end := r.readMembers(s, at)
	if end > s.Size() {
		s.Fail(decode.ErrShort)
	}
	if end < s.Size() || !r.started {
		s.Damaged(fmt.Sprintf("its %s stream holds something other than a cpio archive", method))
	}
	return length, s.Err
}

// lz4End is the length of an empty block. Linux takes any other four bytes after an lz4 stream for more of it.
const lz4End = "\x00\x00\x00\x00"

func endsLZ4(c tree.Content, at int64) bool {
	return c.Size()-at < int64(len(lz4End)) || decode.HasMagic(c, at, lz4End)
}

// PaddedSize returns the size up to which an initrd must be filled with zeros, for Linux to find another after it.
// It unpacks nothing, and so goes by the first compressed part.
func PaddedSize(c tree.Content) int64 {
	s := decode.NewSource(c)
	at := skipZeros(s, 0)
	for startsMember(s, at) {
		_, at = readMember(s, at)
		at = skipZeros(s, at)
	}
	size := c.Size()
	if decode.HasMagic(c, at, compression.LZ4LegacyMagic) {
		size += int64(len(lz4End))
	}
	return bytesize.RoundUp(size, Alignment)
}

func explainStream(method compression.Method, err error) error {
	switch {
	case errors.As(err, new(*compression.UnsupportedError)):
		return fmt.Errorf("%w this %s stream: %w", decode.ErrUnsupported, method, err)
	case errors.Is(err, gzip.ErrChecksum):
		// Linux does not look at the checksum, and unpacks what there is.
		return decode.Unsupported("a gzip stream with a wrong checksum")
	case method == compression.LZ4:
		return errors.New("its lz4 stream is damaged, or another part follows without the 4 zero bytes by which Linux finds its end")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("its %s stream is cut short", method)
	}
	return fmt.Errorf("its %s stream is damaged: %w", method, err)
}

// kernelMagics has the first two bytes of each format that Linux unpacks.
var kernelMagics = map[string]compression.Method{
	"\x1f\x8b": compression.Gzip,
	"BZ":       compression.Bzip2,
	"\x5d\x00": compression.LZMA,
	"\xfd7":    compression.XZ,
	"\x89L":    compression.LZO,
	"\x02\x21": compression.LZ4,
	"\x28\xb5": compression.Zstd,
}

// kernelMethod returns the method by which Linux would unpack a part, or says why it would not.
func kernelMethod(part tree.Content) (compression.Method, error) {
	const gzipFlags, gzipExtraFields = 3, 0x02 | 0x04 | 0x10
	head, err := tree.ReadHead(part, HeadSize)
	if err != nil {
		return compression.None, err
	}
	method, known := kernelMagics[string(decode.Buf(head).Cut(0, 2))]
	if method == compression.Gzip && decode.Buf(head).U8(gzipFlags)&gzipExtraFields != 0 {
		return method, errors.New("its gzip header has a comment or an extra field, which Linux cannot skip; use plain gzip")
	}
	if known {
		return method, CheckHead(head)
	}
	method, err = compression.Detect(part)
	switch {
	case err != nil:
		return method, err
	case Is(part):
		return method, errors.New("it is a plain archive that does not start at a multiple of 4 bytes; pad what comes before it with zeros")
	case method == compression.LZ4:
		return method, errors.New("it is in lz4's frame format, which Linux cannot unpack; use lz4 -l")
	case method != compression.None:
		return method, fmt.Errorf("it is in a form of %s that Linux cannot unpack; use gzip or zstd", method)
	}
	return method, errors.New("it is neither a cpio archive nor compressed")
}
