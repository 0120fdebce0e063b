package compression

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"github.com/ulikunitz/xz/lzma"
)

// headSize is how much of a stream detect needs.
const headSize = 16

// LZ4LegacyMagic starts the older of lz4's two formats, which Linux uses. It has no checksum, and nothing marks its end.
const LZ4LegacyMagic = "\x02\x21\x4c\x18"

// The other magic numbers.
const (
	gzipMagic     = "\x1f\x8b\x08"
	xzMagic       = "\xfd7zXZ\x00"
	zstdMagic     = "\x28\xb5\x2f\xfd"
	lz4FrameMagic = "\x04\x22\x4d\x18"
	lzipMagic     = "LZIP\x01"
	lzopMagic     = "\x89LZO\x00\r\n\x1a\n"
	compressMagic = "\x1f\x9d"

	bzip2Magic      = "BZh"
	bzip2BlockMagic = "1AY&SY"
	bzip2EndMagic   = "\x17\x72\x45\x38\x50\x90"
)

var magics = map[string]Method{
	gzipMagic: Gzip, xzMagic: XZ, zstdMagic: Zstd, lz4FrameMagic: LZ4, LZ4LegacyMagic: LZ4,
	lzipMagic: Lzip, lzopMagic: LZO, compressMagic: Compress,
}

func hasMagic(head []byte, magic string) bool { return bytes.HasPrefix(head, []byte(magic)) }

func detect(head []byte) Method {
	for magic, m := range magics {
		if hasMagic(head, magic) {
			return m
		}
	}
	switch {
	case isBzip2(head):
		return Bzip2
	case isSkippable(head):
		return Zstd // pzstd starts with one
	case isLZMA(head):
		return LZMA
	}
	return None
}

// isBzip2 looks past the three letters, with which the first name in a tar archive may also start.
func isBzip2(head []byte) bool {
	const firstBlock = 4
	if len(head) < firstBlock || !hasMagic(head, bzip2Magic) {
		return false
	}
	return hasMagic(head[firstBlock:], bzip2BlockMagic) || hasMagic(head[firstBlock:], bzip2EndMagic)
}

// isSkippable reports whether head starts a frame of metadata, which zstd and lz4 both pass over.
func isSkippable(head []byte) bool {
	const magic, anyLowDigit = 0x184D2A50, 0xF
	return len(head) >= 4 && binary.LittleEndian.Uint32(head)&^anyLowDigit == magic
}

// isLZMA reports whether head is a likely header of the .lzma format, which has no magic number.
func isLZMA(head []byte) bool {
	const (
		maxProperties = 9*5*5 - 1
		maxSize       = 1 << 38
	)
	// The range coder's first byte is always zero.
	if len(head) <= lzma.HeaderLen || head[0] > maxProperties || head[lzma.HeaderLen] != 0 {
		return false
	}
	dictionary := binary.LittleEndian.Uint32(head[1:])
	size := int64(binary.LittleEndian.Uint64(head[5:]))
	// Encoders round the dictionary to 2^n or 3*2^n, or else to whole MiB.
	odd := dictionary >> bits.TrailingZeros32(dictionary)
	rounded := odd == 1 || odd == 3 || dictionary%(1<<20) == 0
	return dictionary >= lzma.MinDictCap && rounded && (size == -1 || size > 0 && size < maxSize)
}
