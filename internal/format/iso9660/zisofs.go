package iso9660

import (
	"bytes"
	"compress/zlib"
	"io"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// expand returns a file without zisofs's compression. It takes the file's ZF entry.
// What is stored is a header, the offset of each block and of the end, and the blocks. One with no bytes is all zeros.
func (r *reader) expand(stored tree.Content, entry decode.Buf) tree.Content {
	const algorithmAt, headerWordsAt, blockBitsAt, sizeAt, minBlockBits, maxBlockBits = 4, 6, 7, 8, 15, 20
	size, pointerSize := entry.U32(sizeAt), int64(4)
	switch algorithm := entry.Text(algorithmAt, 2); algorithm {
	case "pz":
	case "PZ": // version 2, which also has zlib
		size, pointerSize = entry.U64(sizeAt), 8
	default:
		r.Unsupported("zisofs with another compression than zlib")
	}
	blockBits := entry.U8(blockBitsAt)
	switch {
	case blockBits < minBlockBits || blockBits > maxBlockBits || size < 0:
		r.Damaged("a zisofs entry makes no sense")
	case size > limits.Unpacked:
		r.Unsupported("a compressed file of over " + bytesize.Format(limits.Unpacked))
	}
	if r.Err != nil {
		return stored
	}

	file, blockSize := layout.New(size), int64(1)<<blockBits
	count := bytesize.CeilDiv(size, blockSize)
	pointers := r.In(stored, int64(entry.U8(headerWordsAt))*4, (count+1)*pointerSize)
	pointer := func(i int64) int64 { return pointers.Cut(int(i*pointerSize), int(pointerSize)).U64(0) }
	for i := int64(0); i < count && r.Err == nil; i++ {
		packed := tree.Range{Offset: pointer(i), Length: pointer(i+1) - pointer(i)}
		if packed.Offset < 0 || packed.Length < 0 || packed.Length > min(2*blockSize, stored.Size()-packed.Offset) {
			r.Damaged("a zisofs block lies outside its file")
		} else if packed.Length > 0 {
			block := r.unpacker.Block(stored, packed, min(blockSize, size-i*blockSize), unpackZlib)
			file.Copy(i*blockSize, block, tree.Whole(block))
		}
	}
	return file
}

func unpackZlib(src []byte, size int) ([]byte, error) {
	r, err := zlib.NewReader(bytes.NewReader(src))
	if err != nil {
		return nil, err
	}
	// Reading past the size reaches the checksum.
	return io.ReadAll(io.LimitReader(r, int64(size)+1))
}
