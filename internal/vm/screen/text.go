package screen

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// A Text is something to look for in what was read of a screen.
type Text struct{ pattern *regexp.Regexp }

// Literal returns exact text, in which a run of blanks stands for any such run.
// A blank at the start or the end of a line stands for the edge of the screen too.
func Literal(text string) Text {
	var lines []string
	for line := range strings.SplitSeq(text, "\n") {
		expr := strings.ReplaceAll(regexp.QuoteMeta(strings.Join(strings.Fields(line), " ")), " ", " +")
		if expr != "" && strings.TrimLeftFunc(line, unicode.IsSpace) != line {
			expr = "(?:^| )" + expr
		}
		if expr != "" && strings.TrimRightFunc(line, unicode.IsSpace) != line {
			expr += "(?: |$)"
		}
		lines = append(lines, expr)
	}
	// The screen's text has no empty lines.
	expr := strings.Join(slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return line == "" }), "\n")
	if lines[0] == "" {
		expr = "^" + expr
	}
	if lines[len(lines)-1] == "" {
		expr += "$"
	}
	return Text{regexp.MustCompile("(?m)" + expr)}
}

// Pattern returns a regular expression, in which ^ and $ are the ends of a line.
func Pattern(expr string) (Text, error) {
	pattern, err := regexp.Compile("(?m)" + expr)
	return Text{pattern}, err
}

// A Finding is what came of a search.
type Finding int

// The findings.
const (
	Absent Finding = iota
	// OnlyTyped is for text that is there only as a part of a line that the test has typed.
	OnlyTyped
	Found
)

// Find looks in the text of a screen.
func (t Text) Find(screen string, typed Typed) (finding Finding) {
	for _, form := range formsOf(screen) {
		for _, at := range t.pattern.FindAllStringIndex(form, -1) {
			match := strings.TrimSpace(form[at[0]:at[1]])
			switch {
			case match == "":
			case typed.explains(form[:at[0]], match, form[at[1]:]):
				finding = OnlyTyped
			default:
				return Found
			}
		}
	}
	return finding
}

// formsOf returns the ways in which a person may write down a screen: as it is, without its frames and
// with single blanks, and either of those with a blank at the end of each line, as after a prompt.
func formsOf(screen string) []string {
	var bare []string
	for line := range strings.Lines(screen) {
		if words := strings.FieldsFunc(line, isGap); len(words) > 0 {
			bare = append(bare, strings.Join(words, " "))
		}
	}
	forms := []string{screen, strings.Join(bare, "\n")}
	for _, form := range forms[:2] {
		forms = append(forms, strings.ReplaceAll(form, "\n", " \n")+" ")
	}
	return forms
}

// isGap reports whether a character is a blank or a part of a frame.
func isGap(r rune) bool { return unicode.IsSpace(r) || r >= '─' && r <= '╿' }
