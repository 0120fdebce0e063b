package screen

import (
	"slices"
	"strings"
)

// Typed is the lines that a test has typed since the power-on. The last may be unfinished.
type Typed []string

// With returns the lines once some more text has been typed. It leaves t as it is.
func (t Typed) With(text string) Typed {
	const mostLines = 1000
	lines := slices.Clone(t)
	if len(lines) > 0 {
		text = lines[len(lines)-1] + text
		lines = lines[:len(lines)-1]
	}
	lines = append(lines, strings.Split(strings.Map(endOfLine, text), "\n")...)
	return lines[max(0, len(lines)-mostLines):]
}

// endOfLine turns each control character into one, as what follows may appear somewhere else.
func endOfLine(r rune) rune {
	if r < ' ' {
		return '\n'
	}
	return r
}

// explains reports whether a match, with the text before and after it, is only a part of the echo of a typed line.
// A match that takes in the whole line is not, as the test is then looking for that echo.
//
// It ignores gaps, as the echo may wrap. The echo may also be unfinished, if the guest is still drawing it.
func (t Typed) explains(before, match, after string) bool {
	restOfLine, _, _ := strings.Cut(after, "\n")
	before, match, after, restOfLine = squeeze(before), squeeze(match), squeeze(after), squeeze(restOfLine)
	for _, line := range t {
		line = squeeze(line)
		for i := range line {
			tail, isHere := strings.CutPrefix(line[i:], match)
			if !isHere || line == match || !strings.HasSuffix(before, line[:i]) {
				continue
			}
			isUnfinished := strings.HasPrefix(tail, restOfLine) && line[:i]+restOfLine != ""
			if strings.HasPrefix(after, tail) || isUnfinished {
				return true
			}
		}
	}
	return false
}

func squeeze(text string) string { return strings.Join(strings.FieldsFunc(text, isGap), "") }
