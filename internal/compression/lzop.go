package compression

import (
	"bufio"
	"encoding/binary"
	"hash/adler32"
	"hash/crc32"
	"io"

	"github.com/anchore/go-lzo"
)

// The flags of lzop's header.
const (
	lzopAdlerOfPlain  = 0x001
	lzopAdlerOfPacked = 0x002
	lzopExtraField    = 0x040
	lzopCRCOfPlain    = 0x100
	lzopCRCOfPacked   = 0x200
	lzopFilter        = 0x800
)

const (
	// lzopLongHeader is the first version whose header has a level, a needed version and the high half of a time.
	lzopLongHeader = 0x0940
	lzopMaxBlock   = 64 << 20
)

// An lzopReader reads lzop's container of LZO1X blocks. After the first error, every number reads as zero.
type lzopReader struct {
	in            *bufio.Reader
	err           error
	flags         uint32
	packed, plain []byte
}

// number reads a big-endian number of up to four bytes.
func (r *lzopReader) number(size int) uint32 {
	var buf [4]byte
	if r.err == nil {
		r.err = readFull(r.in, buf[len(buf)-size:])
	}
	return binary.BigEndian.Uint32(buf[:])
}

// numberIf reads a checksum that is present if a flag is set.
func (r *lzopReader) numberIf(flag uint32) uint32 {
	if r.flags&flag == 0 {
		return 0
	}
	return r.number(4)
}

func (r *lzopReader) skip(size int) {
	if r.err == nil {
		_, err := r.in.Discard(size)
		r.err = explain(err)
	}
}

func openLzop(in *bufio.Reader) (io.Reader, error) {
	r := &lzopReader{in: in}
	r.skip(len(lzopMagic))
	long := r.number(2) >= lzopLongHeader
	r.skip(2 + 1) // the library's version and the method, all of which are LZO1X
	if long {
		r.skip(2 + 1) // the needed version and the level
	}
	r.flags = r.number(4)
	if r.flags&(lzopFilter|lzopExtraField) != 0 {
		return nil, &UnsupportedError{"it was packed by lzop with a filter or an extra field; pack it without"}
	}
	r.skip(4 + 4) // the mode and the time
	if long {
		r.skip(4)
	}
	nameLength := int(r.number(1))
	r.skip(nameLength + 4) // and the header's checksum
	return &blocks{next: r.block}, r.err
}

func (r *lzopReader) block() ([]byte, error) {
	plainSize := r.number(4)
	if plainSize == 0 && r.err == nil {
		return nil, io.EOF
	}
	packedSize := r.number(4)
	adler := r.numberIf(lzopAdlerOfPlain)
	crc := r.numberIf(lzopCRCOfPlain)
	stored := packedSize == plainSize
	if !stored {
		r.numberIf(lzopAdlerOfPacked)
		r.numberIf(lzopCRCOfPacked)
	}
	if r.err != nil {
		return nil, r.err
	}
	if plainSize > lzopMaxBlock || packedSize > plainSize {
		return nil, damaged(LZO, "a block has an impossible size")
	}
	r.packed = resized(r.packed, int(packedSize))
	if err := readFull(r.in, r.packed); err != nil {
		return nil, err
	}

	plain := r.packed
	if !stored {
		r.plain = resized(r.plain, int(plainSize))
		n, err := lzo.Decompress(r.packed, r.plain)
		if err != nil || n != len(r.plain) {
			return nil, damaged(LZO, "a block is corrupt")
		}
		plain = r.plain
	}
	wrongAdler := r.flags&lzopAdlerOfPlain != 0 && adler32.Checksum(plain) != adler
	wrongCRC := r.flags&lzopCRCOfPlain != 0 && crc32.ChecksumIEEE(plain) != crc
	if wrongAdler || wrongCRC {
		return nil, damaged(LZO, "invalid checksum")
	}
	return plain, nil
}
