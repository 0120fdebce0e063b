package compression

import (
	"bufio"
	"errors"
	"io"
	"slices"
)

// The numbers of the .Z format.
const (
	lzwMinWidth  = 9
	lzwMaxWidth  = 16
	lzwWidthMask = 0x1F
	lzwBlockMode = 0x80
	lzwLiterals  = 256
	lzwClear     = 256
	// lzwGroup is how many codes are written at a time. A change of width drops the rest of a group.
	lzwGroup = 8
)

// An lzwReader reads what compress(1) writes, which Go's compress/lzw does not. The stream ends only with its input.
type lzwReader struct {
	in        *bufio.Reader
	maxWidth  int
	blockMode bool

	width int
	// group has spare bytes, so that any code can be cut from three.
	group        [lzwMaxWidth + 2]byte
	codes, taken int

	// Each code above the literals stands for an earlier code and one more byte.
	prefix []uint16
	suffix []byte
	free   int
	// previous is the last code, or -1, and text is what it stands for.
	previous int
	text     []byte
}

func openCompress(in *bufio.Reader) (io.Reader, error) {
	header := make([]byte, len(compressMagic)+1)
	if err := readFull(in, header); err != nil {
		return nil, err
	}
	flags := header[len(compressMagic)]
	r := &lzwReader{in: in, maxWidth: int(flags & lzwWidthMask), blockMode: flags&lzwBlockMode != 0}
	if r.maxWidth < lzwMinWidth || r.maxWidth > lzwMaxWidth {
		return nil, damaged(Compress, "its codes have an impossible width")
	}
	r.prefix = make([]uint16, 1<<r.maxWidth)
	r.suffix = make([]byte, 1<<r.maxWidth)
	r.clear()
	return &blocks{next: r.next}, nil
}

func (r *lzwReader) clear() {
	r.setWidth(lzwMinWidth)
	r.previous = -1
	r.free = lzwLiterals
	if r.blockMode {
		r.free++
	}
}

func (r *lzwReader) setWidth(width int) {
	r.width = width
	r.taken = r.codes
}

func (r *lzwReader) readCode() (int, error) {
	if r.free >= 1<<r.width && r.width < r.maxWidth {
		r.setWidth(r.width + 1)
	}
	if r.taken == r.codes {
		n, err := io.ReadFull(r.in, r.group[:r.width*lzwGroup/8])
		if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
			return 0, err
		}
		r.codes, r.taken = n*8/r.width, 0
		if r.codes == 0 {
			return 0, io.EOF
		}
	}
	bit := r.taken * r.width
	r.taken++
	at := r.group[bit/8:]
	window := int(at[0]) | int(at[1])<<8 | int(at[2])<<16
	return window >> (bit % 8) & (1<<r.width - 1), nil
}

// next returns the text of one code.
func (r *lzwReader) next() ([]byte, error) {
	code, err := r.readCode()
	if err != nil {
		return nil, err
	}
	switch {
	case code == lzwClear && r.blockMode:
		r.clear()
		return nil, nil
	case code < r.free:
		r.expand(code)
	case code == r.free && r.previous >= 0:
		// The code that is about to be defined: the last text, and that text's first byte.
		r.text = append(r.text, r.text[0])
	default:
		return nil, damaged(Compress, "a code is not defined")
	}
	if r.previous >= 0 && r.free < len(r.prefix) {
		r.prefix[r.free] = uint16(r.previous)
		r.suffix[r.free] = r.text[0]
		r.free++
	}
	r.previous = code
	return r.text, nil
}

func (r *lzwReader) expand(code int) {
	r.text = r.text[:0]
	for code >= lzwLiterals {
		r.text = append(r.text, r.suffix[code])
		code = int(r.prefix[code])
	}
	r.text = append(r.text, byte(code))
	slices.Reverse(r.text)
}
