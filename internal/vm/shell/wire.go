package shell

import (
	"encoding/hex"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
)

// A console is shared: the kernel and any program may write to it, between any two bytes of ours.
// So all that the guest sends us is in bytes that neither UTF-8 nor a terminal uses, and each says by itself what it is.
const (
	// The digits stand for 0 to f in the frames of each stream.
	stdoutDigits = "\xc0\xc1\xf5\xf6\xf7\xf8\xf9\xfa\xfb\xfc\xfd\xfe\xff\x1c\x1d\x1e"
	stderrDigits = "\x01\x02\x03\x04\x05\x10\x11\x12\x13\x14\x15\x16\x17\x18\x19\x1a"

	signalHere  = "\x06" // a shell has answered a probe
	signalReady = "\x1f" // the relay has done one more thing, and waits for a line
	signalBye   = "\x7f" // the relay has ended

	relayBytes = stdoutDigits + stderrDigits + signalHere + signalReady + signalBye
	hexDigits  = "0123456789abcdef"
)

// octal writes text as printf and tr take it.
func octal(text string) string {
	var escaped strings.Builder
	for _, c := range []byte(text) {
		fmt.Fprintf(&escaped, `\%03o`, c)
	}
	return escaped.String()
}

// A sieve takes some bytes out of a console's output.
type sieve struct {
	wanted  string
	arrived chan struct{}

	mu     sync.Mutex
	caught []byte
}

func newSieve(wanted string) *sieve { return &sieve{wanted: wanted, arrived: make(chan struct{}, 1)} }

// sift returns the other bytes, in p's place.
func (s *sieve) sift(p []byte) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	others := p[:0]
	for _, c := range p {
		if strings.IndexByte(s.wanted, c) >= 0 {
			s.caught = append(s.caught, c)
		} else {
			others = append(others, c)
		}
	}
	if len(others) < len(p) {
		select {
		case s.arrived <- struct{}{}:
		default:
		}
	}
	return others
}

// take returns what has been caught since the last call.
func (s *sieve) take() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	caught := s.caught
	s.caught = nil
	return caught
}

// A frame is some output in hex, between two copies of the number of its digits. One stray digit makes those differ.
const (
	lengthDigits = 5
	// longestFrame holds all that the relay reads at once.
	longestFrame = 2 << 16
)

var errGarbled = errorf("the command's output did not arrive whole: something else wrote binary data to the console")

// A frameReader decodes the frames of one stream.
type frameReader struct {
	digits string
	to     io.Writer
	frame  []byte // as far as it has come
	length int
}

// put takes a byte that was caught, and passes on a frame once that is whole. It ignores the bytes of others.
func (r *frameReader) put(c byte) error {
	value := strings.IndexByte(r.digits, c)
	if value < 0 {
		return nil
	}
	r.frame = append(r.frame, hexDigits[value])
	if len(r.frame) == lengthDigits {
		length, _ := strconv.ParseInt(string(r.frame), 16, 0) // they are hex digits
		r.length = int(length)
		if r.length == 0 || r.length > longestFrame || r.length%2 != 0 {
			return errGarbled
		}
	}
	if len(r.frame) < r.length+2*lengthDigits {
		return nil
	}

	head, body, tail := r.frame[:lengthDigits], r.frame[lengthDigits:][:r.length], r.frame[lengthDigits+r.length:]
	if string(head) != string(tail) {
		return errGarbled
	}
	data, _ := hex.AppendDecode(nil, body) // as above
	r.frame = r.frame[:0]
	_, err := r.to.Write(data)
	return err
}

// longestLine is well within what a terminal takes as one line.
const longestLine = 1000

// dataLines returns data as lines for the relay: the length of a format for printf, and that format.
// They have no character that a shell acts on, so they are harmless if one should get them in the relay's place.
func dataLines(data []byte) (lines []string) {
	for len(data) > 0 {
		var format []byte
		for len(data) > 0 && len(format) < longestLine {
			// read drops blanks at the ends of a line, and printf would take a dash at the start for an option.
			atEnd := len(format) == 0 || len(format) == longestLine-1 || len(data) == 1
			if isPlain(data[0]) && !atEnd {
				format = append(format, data[0])
			} else {
				format = fmt.Appendf(format, `\%03o`, data[0])
			}
			data = data[1:]
		}
		lines = append(lines, fmt.Sprintf("%d %s\n", len(format), format))
	}
	return lines
}

func isPlain(c byte) bool {
	isLetter := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
	return isLetter || '0' <= c && c <= '9' || strings.IndexByte(" +,-./:=_", c) >= 0
}
