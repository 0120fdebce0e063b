package compression

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/pierrec/lz4/v4"
)

const lz4LegacyBlockSize = 8 << 20

func openLZ4(in *bufio.Reader) (io.Reader, error) {
	head, err := in.Peek(len(LZ4LegacyMagic))
	if err != nil {
		return nil, err
	}
	if hasMagic(head, LZ4LegacyMagic) {
		legacy := &lz4Legacy{in: in}
		return &blocks{next: legacy.block}, nil
	}
	return lz4.NewReader(&frame{in: in, next: lz4Header}), nil
}

// lz4Legacy reads the format that Linux uses: a magic number, and then blocks that each follow their length.
// Nothing marks its end, so that is wherever no length of a block follows.
type lz4Legacy struct {
	in            *bufio.Reader
	packed, plain []byte
}

func (l *lz4Legacy) block() ([]byte, error) {
	const (
		lengthSize = 4
		// maxRatio is the most that one byte of a block can unpack to.
		maxRatio = 255
	)
	head, err := l.in.Peek(lengthSize)
	if err != nil {
		return nil, err
	}
	if hasMagic(head, LZ4LegacyMagic) {
		_, err = l.in.Discard(lengthSize)
		return nil, err
	}
	length := int(binary.LittleEndian.Uint32(head))
	if length <= 0 || length > lz4.CompressBlockBound(lz4LegacyBlockSize) {
		return nil, io.EOF
	}
	l.packed = resized(l.packed, lengthSize+length)
	if err := readFull(l.in, l.packed); err != nil {
		return nil, err
	}
	l.plain = resized(l.plain, min(lz4LegacyBlockSize, length*maxRatio))
	n, err := lz4.UncompressBlock(l.packed[lengthSize:], l.plain)
	if errors.Is(err, lz4.ErrInvalidSourceShortBuffer) {
		return nil, damaged(LZ4, "a block is corrupt")
	}
	return l.plain[:n], err
}
