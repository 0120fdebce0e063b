package shell

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"strconv"
)

// An endMark follows a command's output on each of its streams, with its exit status.
//
// The end of a stream would not do, as a daemon that the command has started holds that open.
// The mark is random, and is put together only as it is printed. So no output has it, not even that of ps.
type endMark struct{ first, second string }

const (
	// markStart is rare in text, so that hardly any output has to be held back as the possible start of a mark.
	markStart    = "\036"
	statusDigits = 3
)

func newEndMark() endMark {
	const half = 8
	random := rand.Text()
	return endMark{first: random[:half], second: random[half : 2*half]}
}

func (m endMark) text() string { return markStart + m.first + m.second }

// printer returns shell text that prints the mark. The status is a word of the shell's, such as $?.
func (m endMark) printer(status string) string {
	return fmt.Sprintf(`printf '\036%%s%%s%%0%dd' %s %s %s`, statusDigits, m.first, m.second, status)
}

// A markedStream passes on what is written to it up to an end mark, and drops the rest.
type markedStream struct {
	to   io.Writer
	mark []byte
	// held may be the start of the mark.
	held []byte

	ended  bool
	status int
}

func (m endMark) newStream(to io.Writer) *markedStream {
	return &markedStream{to: to, mark: []byte(m.text())}
}

func (s *markedStream) Write(p []byte) (int, error) {
	if s.ended {
		return len(p), nil
	}
	data := append(s.held, p...) //nolint:gocritic // held is replaced below
	end := s.endOfOutput(data)
	if end > 0 {
		if _, err := s.to.Write(data[:end]); err != nil {
			return 0, err
		}
	}
	s.held = bytes.Clone(data[end:])
	if len(s.held) < len(s.mark)+statusDigits {
		return len(p), nil
	}

	status, err := strconv.Atoi(string(s.held[len(s.mark):][:statusDigits]))
	if err != nil {
		return 0, errorf("the command's exit status did not arrive whole")
	}
	s.ended, s.status = true, status
	return len(p), nil
}

// endOfOutput returns where the mark starts in data, or where it may start once more has come.
func (s *markedStream) endOfOutput(data []byte) int {
	if i := bytes.Index(data, s.mark); i >= 0 {
		return i
	}
	if i := bytes.LastIndex(data, []byte(markStart)); i >= 0 && bytes.HasPrefix(s.mark, data[i:]) {
		return i
	}
	return len(data)
}
