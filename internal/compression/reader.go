package compression

import (
	"bufio"
	"errors"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"

	"github.com/bootproof/bootproof/internal/limits"
)

// NewReader reads all the streams of a method that follow one another in r, with or without zeros between and after them.
// If anything else follows, the reader ends with ErrTrailingData in place of io.EOF.
func (m Method) NewReader(r io.Reader) (io.ReadCloser, error) {
	if m == None {
		return io.NopCloser(r), nil
	}
	d := newDecoder(r)
	first, err := d.open(m)
	if err != nil {
		d.close()
		return nil, explain(err)
	}
	return &streams{method: m, decoder: d, current: first}, nil
}

// streams joins the streams in a row.
type streams struct {
	method  Method
	decoder *decoder
	current io.Reader
	err     error
}

func (s *streams) Read(p []byte) (int, error) {
	for s.err == nil {
		n, err := s.current.Read(p)
		s.decoder.produced += int64(n)
		if errors.Is(err, io.EOF) {
			s.err = s.next()
		} else {
			s.err = explain(err)
		}
		if n > 0 || len(p) == 0 {
			return n, nil
		}
	}
	return 0, s.err
}

// next opens the next stream, or returns io.EOF if there is none.
func (s *streams) next() error {
	in := s.decoder.in
	if err := skipZeros(in); err != nil {
		return err
	}
	head, _ := in.Peek(headSize) // a short head is no stream
	isMetadata := s.method == LZ4 && isSkippable(head)
	if detect(head) != s.method && !isMetadata {
		return ErrTrailingData
	}
	stream, err := s.decoder.open(s.method)
	s.current = stream
	return explain(err)
}

func (s *streams) Close() error {
	s.decoder.close()
	return nil
}

func skipZeros(in *bufio.Reader) error {
	for {
		b, err := in.ReadByte()
		if err != nil {
			return err
		}
		if b != 0 {
			return in.UnreadByte()
		}
	}
}

// explain gives the libraries' errors the types that callers tell apart. An end of the input is never a proper one here.
func explain(err error) error {
	switch {
	case errors.Is(err, io.EOF):
		return io.ErrUnexpectedEOF
	case errors.Is(err, xz.ErrMemlimit), errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return errWindow
	case errors.Is(err, xz.ErrOptions), errors.Is(err, xz.ErrUnsupportedCheck):
		return &UnsupportedError{err.Error()}
	}
	return err
}

// A decoder reads streams from one input. Each stream takes exactly its own bytes, so that the input then stands at what follows.
type decoder struct {
	in *bufio.Reader
	// These are kept from one stream to the next, as some files have a stream for each member of an archive.
	gzip *gzip.Reader
	xz   *xz.Reader
	zstd *zstd.Decoder
	// allocated and produced count the bytes of LZMA dictionaries and of output.
	allocated, produced int64
}

func newDecoder(r io.Reader) *decoder { return &decoder{in: bufio.NewReaderSize(r, 64<<10)} }

func (d *decoder) close() {
	if d.zstd != nil {
		d.zstd.Close()
	}
}

// open returns a reader of the next stream.
func (d *decoder) open(m Method) (io.Reader, error) {
	switch m {
	case Gzip:
		return d.openGzip()
	case Bzip2:
		return openBzip2(d.in), nil
	case XZ:
		return d.openXZ()
	case Zstd:
		return d.openZstd()
	case LZ4:
		return openLZ4(d.in)
	case LZMA:
		return d.openLZMA()
	case Lzip:
		return d.openLzip()
	case LZO:
		return openLzop(d.in)
	case Compress:
		return openCompress(d.in)
	default:
		return nil, errors.New("it is not compressed")
	}
}

func (d *decoder) openGzip() (io.Reader, error) {
	if d.gzip == nil {
		d.gzip = new(gzip.Reader)
	}
	err := d.gzip.Reset(d.in)
	d.gzip.Multistream(false)
	return d.gzip, err
}

func (d *decoder) openXZ() (io.Reader, error) {
	var err error
	stream := &frame{in: d.in, next: (&xzWalker{}).header}
	if d.xz == nil {
		d.xz, err = xz.NewReader(stream, limits.InMemory)
	} else {
		err = d.xz.Reset(stream)
	}
	return d.xz, err
}

func (d *decoder) openZstd() (io.Reader, error) {
	var err error
	stream := &frame{in: d.in, next: zstdHeader}
	if d.zstd == nil {
		d.zstd, err = zstd.NewReader(stream, zstd.WithDecoderMaxWindow(limits.InMemory))
	} else {
		err = d.zstd.Reset(stream)
	}
	return d.zstd, err
}

// blocks reads a format that is unpacked a block at a time.
type blocks struct {
	// next returns a block, which lasts until the next call, or io.EOF.
	next func() ([]byte, error)
	rest []byte
	err  error
}

func (b *blocks) Read(p []byte) (int, error) {
	for len(b.rest) == 0 {
		if b.err != nil {
			return 0, b.err
		}
		b.rest, b.err = b.next()
	}
	n := copy(p, b.rest)
	b.rest = b.rest[n:]
	return n, nil
}

// readFull fills p from the middle of a stream.
func readFull(in io.Reader, p []byte) error {
	_, err := io.ReadFull(in, p)
	return explain(err)
}

// resized returns a buffer of n bytes, which is buf if that has the room.
func resized(buf []byte, n int) []byte {
	if cap(buf) < n {
		return make([]byte, n)
	}
	return buf[:n]
}
