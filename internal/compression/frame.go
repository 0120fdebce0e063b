package compression

import (
	"bufio"
	"encoding/binary"
	"io"
)

// A frame passes on the bytes of one stream and then ends. It follows the lengths in the stream's headers,
// for the libraries that would read past a stream's end. They do all the checking.
type frame struct {
	in   *bufio.Reader
	next step
	left int64
}

// A step measures the part of a stream that starts at head, and returns the step for the part after it, or nil.
// Where the input ends, head is filled with zeros.
type step func(head []byte) (length int64, next step)

func (f *frame) Read(p []byte) (int, error) {
	for f.left == 0 {
		if f.next == nil {
			return 0, io.EOF
		}
		var head [headSize]byte
		peeked, _ := f.in.Peek(headSize) // the read below reports an error
		copy(head[:], peeked)
		f.left, f.next = f.next(head[:])
	}
	n, err := f.in.Read(p[:min(int64(len(p)), f.left)])
	f.left -= int64(n)
	return n, explain(err)
}

// lengthIf returns the length of a field that is present if a flag is set.
func lengthIf(flags, flag byte, length int64) int64 {
	if flags&flag == 0 {
		return 0
	}
	return length
}

func skippableLength(head []byte) int64 { return 8 + int64(binary.LittleEndian.Uint32(head[4:])) }

var (
	zstdDictionaryIDSizes = [...]int64{0, 1, 2, 4}
	zstdContentSizeSizes  = [...]int64{0, 2, 4, 8}
)

func zstdHeader(head []byte) (int64, step) {
	const (
		hasChecksum   = 0x04
		singleSegment = 0x20
	)
	if isSkippable(head) {
		return skippableLength(head), nil
	}
	flags := head[len(zstdMagic)]
	length := int64(len(zstdMagic)) + 1 + zstdDictionaryIDSizes[flags&3] + zstdContentSizeSizes[flags>>6]
	// One more byte is the window's size, or else the shortest form of the content's.
	if flags&singleSegment == 0 || flags>>6 == 0 {
		length++
	}
	var block step
	block = func(head []byte) (int64, step) {
		const headerSize, isLast, repeatedByte = 3, 1, 1
		header := binary.LittleEndian.Uint32(head) & 0xFFFFFF
		size := int64(header >> 3)
		if header>>1&3 == repeatedByte {
			size = 1
		}
		if header&isLast != 0 {
			return headerSize + size + lengthIf(flags, hasChecksum, 4), nil
		}
		return headerSize + size, block
	}
	return length, block
}

func lz4Header(head []byte) (int64, step) {
	const (
		hasDictionaryID  = 0x01
		hasChecksum      = 0x04
		hasContentSize   = 0x08
		hasBlockChecksum = 0x10
		fixedSize        = 7
	)
	if isSkippable(head) {
		return skippableLength(head), nil
	}
	flags := head[len(lz4FrameMagic)]
	var block step
	block = func(head []byte) (int64, step) {
		const isStored = 1 << 31
		header := binary.LittleEndian.Uint32(head)
		if header == 0 {
			return 4 + lengthIf(flags, hasChecksum, 4), nil
		}
		return 4 + int64(header&^isStored) + lengthIf(flags, hasBlockChecksum, 4), block
	}
	return fixedSize + lengthIf(flags, hasContentSize, 8) + lengthIf(flags, hasDictionaryID, 4), block
}

// An xzWalker has the steps of an xz stream: a header, blocks of LZMA2 chunks, an index and a footer.
type xzWalker struct {
	checkSize int64
	// unaligned counts the bytes of the current block or index, which is padded to a multiple of four.
	unaligned int64
	// numbers is how many are left in the index.
	numbers uint64
}

const xzHeaderSize, xzFooterSize = 12, 12

func (w *xzWalker) header(head []byte) (int64, step) {
	const checkTypeOffset = 7
	if check := head[checkTypeOffset] & 0xF; check != 0 {
		w.checkSize = 4 << ((check - 1) / 3)
	}
	return xzHeaderSize, w.block
}

func (w *xzWalker) block(head []byte) (int64, step) {
	const indexIndicator = 0
	w.unaligned = 0
	if head[0] != indexIndicator {
		return (int64(head[0]) + 1) * 4, w.chunk
	}
	records, length := binary.Uvarint(head[1:])
	w.numbers = 2 * records
	return w.count(1 + int64(max(length, 1))), w.indexNumber
}

func (w *xzWalker) chunk(head []byte) (int64, step) {
	const end, firstPacked, firstWithProperties = 0x00, 0x80, 0xC0
	sizeAt := func(offset int) int64 { return int64(binary.BigEndian.Uint16(head[offset:])) + 1 }
	switch control := head[0]; {
	case control == end:
		w.count(1)
		return 1 + w.padding() + w.checkSize, w.block
	case control < firstPacked:
		return w.count(3 + sizeAt(1)), w.chunk
	case control < firstWithProperties:
		return w.count(5 + sizeAt(3)), w.chunk
	default:
		return w.count(6 + sizeAt(3)), w.chunk
	}
}

func (w *xzWalker) indexNumber(head []byte) (int64, step) {
	const crcSize = 4
	if w.numbers == 0 {
		return w.padding() + crcSize + xzFooterSize, nil
	}
	w.numbers--
	_, length := binary.Uvarint(head)
	return w.count(int64(max(length, 1))), w.indexNumber
}

func (w *xzWalker) count(length int64) int64 {
	w.unaligned += length
	return length
}

func (w *xzWalker) padding() int64 { return -w.unaligned & 3 }
