package specs

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/hashicorp/hcl/v2"
)

// A Diagnostic is an error or a warning about a spec.
type Diagnostic struct {
	// Pos and Column are zero if it is about no place in a file.
	Pos     Pos
	Column  int
	Message string
	// Snippet is the source line and a line that points into it.
	Snippet string
}

func (d Diagnostic) String() string {
	if d.Pos.Line == 0 {
		return d.Message
	}
	return fmt.Sprintf("%s:%d: %s\n%s", d.Pos, d.Column, d.Message, d.Snippet)
}

// Errors are all the errors of a spec, in the order of the files.
type Errors []Diagnostic

func (e Errors) Error() string {
	texts := make([]string, len(e))
	for i, d := range e {
		texts[i] = d.String()
	}
	return strings.Join(texts, "\n")
}

// nowhere is the range of a diagnostic that is about no place in a file.
var nowhere hcl.Range

// A reporter collects diagnostics.
type reporter struct {
	sources          map[string][]byte // by the file's name in messages
	errors, warnings []Diagnostic
}

func (r *reporter) fail(at hcl.Range, format string, args ...any) {
	r.errors = append(r.errors, r.diagnostic(at, fmt.Sprintf(format, args...)))
}

func (r *reporter) warn(at hcl.Range, format string, args ...any) {
	r.warnings = append(r.warnings, r.diagnostic(at, fmt.Sprintf(format, args...)))
}

// adopt takes over the HCL library's diagnostics.
func (r *reporter) adopt(diags hcl.Diagnostics) {
	for _, d := range diags {
		r.fail(*cmp.Or(d.Subject, &nowhere), "%s", strings.TrimSuffix(d.Summary+": "+d.Detail, ": "))
	}
}

func (r *reporter) err() error {
	if len(r.errors) == 0 {
		return nil
	}
	return Errors(tidy(r.errors))
}

// tidy sorts diagnostics and drops the repeats that for_each makes.
func tidy(all []Diagnostic) []Diagnostic {
	slices.SortFunc(all, func(a, b Diagnostic) int {
		return cmp.Or(cmp.Compare(a.Pos.File, b.Pos.File), a.Pos.Line-b.Pos.Line, a.Column-b.Column, cmp.Compare(a.Message, b.Message))
	})
	return slices.Compact(all)
}

// tokenValue matches a secret on a line that a message would show.
var tokenValue = regexp.MustCompile(`((?:token|passw[\w.-]*|credentials|smbios|_?data)"?\s*(?:=|\{\s*default\s*=)\s*[\[{]?\s*)".*|"-----BEGIN .*`)

func (r *reporter) diagnostic(at hcl.Range, message string) Diagnostic {
	d := Diagnostic{Pos: posOf(at), Column: at.Start.Column, Message: unescape(message)}
	source := r.sources[at.Filename]
	start := min(at.Start.Byte, len(source))
	escapedBefore := string(source[bytes.LastIndexByte(source[:start], '\n')+1 : start])
	before := []rune(unescape(escapedBefore))
	if strings.Contains(escapedBefore, escapeMark) {
		d.Column = len(before) + 1
	}
	escapedRest, _, _ := bytes.Cut(source[start:], []byte("\n"))
	rest := unescape(string(escapedRest))
	width := len([]rune(unescape(string(escapedRest[:max(0, min(len(escapedRest), at.End.Byte-start))]))))

	const context = 100
	before = before[max(0, len(before)-context):]
	line := strings.Map(func(c rune) rune {
		if unicode.IsControl(c) {
			return ' '
		}
		return c
	}, fmt.Sprintf("%s%.*s", string(before), context, rest))
	line = tokenValue.ReplaceAllString(line, `$1"..."`)
	d.Snippet = fmt.Sprintf("%5d | %s\n      | %*s%s", d.Pos.Line, line, len(before), "", strings.Repeat("^", min(max(width, 1), context)))
	return d
}

func posOf(r hcl.Range) Pos { return Pos{File: r.Filename, Line: r.Start.Line} }

// hasErrorsIn reports whether anything in a range is known to be wrong.
func (r *reporter) hasErrorsIn(at hcl.Range) bool {
	return slices.ContainsFunc(r.errors, func(d Diagnostic) bool {
		return d.Pos.File == at.Filename && d.Pos.Line >= at.Start.Line && d.Pos.Line <= at.End.Line
	})
}
