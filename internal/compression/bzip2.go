package compression

import (
	"bufio"
	"compress/bzip2"
	"errors"
	"io"
)

// The library reads two bytes past a stream to see whether another follows, and gives this error if none does.
const (
	bzip2Lookahead = 2
	errBzip2End    = bzip2.StructuralError("bad magic value in continuation file")
)

// A bzip2Stream turns that error into the end, and leaves those two bytes in the input.
type bzip2Stream struct {
	input *laggingReader
	plain io.Reader
}

func openBzip2(in *bufio.Reader) io.Reader {
	input := &laggingReader{in: in}
	return &bzip2Stream{input: input, plain: bzip2.NewReader(input)}
}

func (s *bzip2Stream) Read(p []byte) (int, error) {
	n, err := s.plain.Read(p)
	if errors.Is(err, errBzip2End) {
		return n, io.EOF
	}
	if errors.As(err, new(bzip2.StructuralError)) && s.input.pastEnd {
		return n, io.ErrUnexpectedEOF
	}
	return n, explain(err)
}

// A laggingReader only peeks at the last bzip2Lookahead bytes that it has returned. Past the end, those are zeros.
type laggingReader struct {
	in      *bufio.Reader
	ahead   int
	pastEnd bool
}

func (r *laggingReader) ReadByte() (byte, error) {
	if r.ahead == bzip2Lookahead {
		if _, err := r.in.ReadByte(); err != nil {
			return 0, err
		}
		r.ahead--
	}
	r.ahead++
	peeked, err := r.in.Peek(r.ahead)
	if errors.Is(err, io.EOF) {
		r.pastEnd = true
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	return peeked[r.ahead-1], nil
}

// Read makes it an io.Reader. The library calls only ReadByte.
func (r *laggingReader) Read(p []byte) (n int, err error) {
	for n = range p {
		p[n], err = r.ReadByte()
		if err != nil {
			return n, err
		}
	}
	return len(p), nil
}
