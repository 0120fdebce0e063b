package sandbox

import (
	"regexp"
	"strings"

	"github.com/bootproof/bootproof/internal/textfile"
)

const (
	tailLines   = 15
	longestLine = 500
)

// controlSequence matches what sets colours and moves the cursor.
var controlSequence = regexp.MustCompile(`\x1b\[[0-?]*[ -/]*[@-~]`)

// A Tail splits output into lines, and keeps the last ones. The zero value is ready.
type Tail struct {
	// Each, unless nil, gets every line that is not blank, as it ends.
	Each func(line string)

	lines   []string
	partial []byte
}

// Write implements [io.Writer]. A carriage return ends a line too, and a long line is cut.
func (t *Tail) Write(p []byte) (int, error) {
	for _, c := range p {
		if c == '\n' || c == '\r' {
			t.Flush()
		} else if len(t.partial) < longestLine {
			t.partial = append(t.partial, c)
		}
	}
	return len(p), nil
}

// Flush ends the line that has been begun.
func (t *Tail) Flush() {
	line := controlSequence.ReplaceAllString(string(t.partial), "")
	line = strings.TrimRight(textfile.Printable(line), " \t")
	t.partial = t.partial[:0]
	if line == "" {
		return
	}
	if t.Each != nil {
		t.Each(line)
	}
	t.lines = append(t.lines, line)
	t.lines = t.lines[max(0, len(t.lines)-tailLines):]
}

// String returns the last lines, indented.
func (t *Tail) String() string {
	t.Flush()
	if len(t.lines) == 0 {
		return ""
	}
	return "    " + strings.Join(t.lines, "\n    ")
}
