package netboot

import (
	"bufio"
	"io"
	"strings"

	"github.com/bootproof/bootproof/internal/tree"
)

// A stream is a file as a mode of TFTP sends it.
type stream struct {
	io.Reader
	// size is that of the stream, and fileSize that of the file.
	size, fileSize int64
}

// covered returns how many bytes of the file a client is sure to have, once it has n of the stream.
func (s stream) covered(n int64) int64 {
	added := s.size - s.fileSize
	return max(n-added, 0)
}

// encoderFor returns what makes the stream for the mode that a request names, or nil if that mode is not served.
func encoderFor(fields []string) func(tree.Content) (stream, error) {
	if len(fields) < 2 {
		return nil
	}
	switch strings.ToLower(fields[1]) {
	case "octet", "binary": // the second is its name before RFC 783
		return asOctets
	case "netascii":
		return asNetASCII
	}
	return nil
}

func asOctets(c tree.Content) (stream, error) {
	return stream{Reader: tree.NewReader(c), size: c.Size(), fileSize: c.Size()}, nil
}

// asNetASCII reads the file once beforehand, as the option tsize gives the size of what is sent.
func asNetASCII(c tree.Content) (stream, error) {
	size, err := io.Copy(io.Discard, newNetASCIIReader(c))
	return stream{Reader: newNetASCIIReader(c), size: size, fileSize: c.Size()}, err
}

// A netASCIIReader turns LF into CR LF, and CR into CR NUL. The two bytes of a pair may fall into different reads.
type netASCIIReader struct {
	file *bufio.Reader
	// second is the byte that follows the CR which was read last, if inPair is set.
	second byte
	inPair bool
}

func newNetASCIIReader(c tree.Content) io.Reader {
	return &netASCIIReader{file: bufio.NewReader(tree.NewReader(c))}
}

func (r *netASCIIReader) Read(p []byte) (int, error) {
	for i := range p {
		if r.inPair {
			p[i], r.inPair = r.second, false
			continue
		}
		next, err := r.file.ReadByte()
		if err != nil {
			return i, err
		}
		switch next {
		case '\n':
			p[i], r.second, r.inPair = '\r', '\n', true
		case '\r':
			p[i], r.second, r.inPair = '\r', 0, true
		default:
			p[i] = next
		}
	}
	return len(p), nil
}
