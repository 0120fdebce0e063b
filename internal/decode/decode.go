// Package decode reads structures that cannot be trusted. They are little-endian, unless a name says otherwise.
// Whatever lies past the end of a buffer reads as zero, so that a parser can
// fail on a value that makes no sense instead of checking every offset.
package decode

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// A Buf is some bytes of an image.
type Buf []byte

// From returns all from off on.
func (b Buf) From(off int) Buf { return b[min(uint(off), uint(len(b))):] }

// Cut returns up to n bytes at off.
func (b Buf) Cut(off, n int) Buf {
	b = b.From(off)
	return b[:min(max(n, 0), len(b))]
}

// Text returns up to n bytes at off, as far as the first NUL.
func (b Buf) Text(off, n int) string {
	text, _, _ := bytes.Cut(b.Cut(off, n), []byte{0})
	return string(text)
}

// U8 returns the byte at off.
func (b Buf) U8(off int) int { return int(b.U64(off) & 0xFF) }

// U16 returns the 16 bits at off.
func (b Buf) U16(off int) int { return int(b.U64(off) & 0xFFFF) }

// U32 returns the 32 bits at off.
func (b Buf) U32(off int) int64 { return b.U64(off) & 0xFFFFFFFF }

// U64 returns the 64 bits at off, which may be negative.
func (b Buf) U64(off int) int64 {
	var word [8]byte
	copy(word[:], b.From(off))
	return int64(binary.LittleEndian.Uint64(word[:]))
}

// BE16 returns the big-endian 16 bits at off.
func (b Buf) BE16(off int) int { return int(bits.ReverseBytes16(uint16(b.U16(off)))) }

// BE32 returns the big-endian 32 bits at off.
func (b Buf) BE32(off int) int64 { return int64(bits.ReverseBytes32(uint32(b.U32(off)))) }

// BE64 returns the big-endian 64 bits at off, which may be negative.
func (b Buf) BE64(off int) int64 { return int64(bits.ReverseBytes64(uint64(b.U64(off)))) }

// As returns the structure at the start of b, which must have a fixed size.
func As[T any](b Buf) (v T) {
	whole := make([]byte, binary.Size(v))
	copy(whole, b)
	_, _ = binary.Decode(whole, binary.LittleEndian, &v) // whole is large enough
	return v
}
