package squashfs

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"slices"

	"github.com/ulikunitz/xz/lzma"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/decode"
)

// The names here are those of the .xz file format.
const (
	xzStreamHeaderSize = 12
	xzCheckAt          = 7
	xzCheckCRC32       = 1
	// xzTwoFilters are the flags of a block that has one filter before LZMA2, and does not state its sizes.
	xzTwoFilters    = 0x01
	xzHasPackedSize = 0x40
	xzHasPlainSize  = 0x80

	filterARM64 = 0x0A
	filterRISCV = 0x0B
)

// unpackXZ reads a stream of one block. The library has the filters for programs of all processors but the newest two.
func unpackXZ(src []byte, limit int) ([]byte, error) {
	block := decode.Buf(src).From(xzStreamHeaderSize)
	switch soleFilter(block) {
	case filterARM64:
		return unpackARM64(block, decode.Buf(src).U8(xzCheckAt), limit)
	case filterRISCV:
		return nil, decode.Unsupported("xz's filter for RISC-V")
	default:
		return unpackStream(compression.XZ.NewReader)(src, limit)
	}
}

// soleFilter returns the filter of a block that has one with no properties before LZMA2, and otherwise 0.
func soleFilter(block decode.Buf) int {
	const moreBytes = 0x80
	flags, rest := block.U8(1), block.From(2)
	for _, size := range []int{xzHasPackedSize, xzHasPlainSize} {
		for more := flags&size != 0; more; rest = rest.From(1) {
			more = rest.U8(0)&moreBytes != 0
		}
	}
	if flags&^(xzHasPackedSize|xzHasPlainSize) != xzTwoFilters || rest.U8(1) != 0 {
		return 0
	}
	return rest.U8(0)
}

func unpackARM64(block decode.Buf, check, limit int) ([]byte, error) {
	const alignment = 4
	in := bytes.NewReader(block.From((block.U8(0) + 1) * alignment))
	r, err := lzma.Reader2Config{DictCap: max(limit, lzma.MinDictCap)}.NewReader2(in)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil {
		return nil, err
	}
	unfilterARM64(data)
	end := len(block) - in.Len()
	if check == xzCheckCRC32 && block.U32((end+alignment-1)/alignment*alignment) != int64(crc32.ChecksumIEEE(data)) {
		return nil, errors.New("xz: the checksum is wrong")
	}
	return data, nil
}

// unfilterARM64 makes the addresses in BL and ADRP instructions relative again.
func unfilterARM64(code []byte) {
	const (
		size                  = 4
		blMask, blOpcode      = 0xFC000000, 0x94000000
		adrpMask, adrpOpcode  = 0x9F000000, 0x90000000
		adrpKept              = 0x9000001F // the opcode and the register
		pageShift             = 12
		nearPages, pagesRange = 1 << 17, 1 << 21 // only addresses within 512 MiB are filtered
	)
	at := uint32(0)
	for word := range slices.Chunk(code[:len(code)/size*size], size) {
		instruction := le.Uint32(word)
		// ADRP keeps the low 2 bits of its count of pages at bit 29, and the other 19 at bit 5.
		pages := instruction>>29&3 | instruction>>5<<2%pagesRange
		switch {
		case instruction&blMask == blOpcode:
			le.PutUint32(word, blOpcode|(instruction-at/size)&^blMask)
		case instruction&adrpMask == adrpOpcode && (pages+nearPages)%pagesRange < 2*nearPages:
			pages = (pages - at>>pageShift + nearPages) % (2 * nearPages)
			pages = (pages - nearPages) % pagesRange
			le.PutUint32(word, instruction&adrpKept|pages&3<<29|pages>>2<<5)
		}
		at += size
	}
}
