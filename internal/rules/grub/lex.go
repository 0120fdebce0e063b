package grub

import (
	"regexp"
	"strings"
)

// A word is one argument as it is written, in parts that expand differently.
type word []part

// A part is some text of a word, or the name of a variable.
type part struct {
	text       string
	isVariable bool
	// quoted text stands for itself. Other text still has its backslashes.
	quoted bool
}

type tokenKind int

const (
	endToken tokenKind = iota
	wordToken
	// symbolToken is a line break, a brace, a semicolon, or a sign that GRUB reserves and has no use for.
	symbolToken
	badToken
)

type token struct {
	kind tokenKind
	// text is the token as it is written.
	text string
	word word
	line int
}

// A lexer cuts a script into tokens.
type lexer struct {
	rest string
	line int
}

const symbols = "\n;{}|&<>"

var (
	nameSyntax     = regexp.MustCompile(`^[A-Za-z_]\w*$`)
	variableSyntax = regexp.MustCompile(`^\$(?:([A-Za-z_]\w*|\d+|[?#*@])|\{([A-Za-z_]\w*|\d+|[?#*@])\})`)
)

func (l *lexer) take(n int) string {
	taken := l.rest[:n]
	l.rest = l.rest[n:]
	l.line += strings.Count(taken, "\n")
	return taken
}

// skipLine passes over all before the next line break.
func (l *lexer) skipLine() {
	before, _, _ := strings.Cut(l.rest, "\n")
	l.take(len(before))
}

// skipCommentLines is for a line break inside a word. GRUB drops a line that starts with # before it looks at quotes.
func (l *lexer) skipCommentLines() {
	for strings.HasPrefix(l.rest, "#") {
		l.skipLine()
		l.take(min(1, len(l.rest)))
	}
}

func (l *lexer) next() token {
	l.rest = strings.TrimLeft(l.rest, " \t")
	if strings.HasPrefix(l.rest, "#") {
		l.skipLine()
	}
	t := token{line: l.line}
	if l.rest == "" {
		return t
	}
	if strings.IndexByte(symbols, l.rest[0]) >= 0 {
		t.kind, t.text = symbolToken, l.take(1)
		return t
	}

	start := l.rest
	w, ok := l.word()
	t.kind, t.word, t.text = wordToken, w, start[:len(start)-len(l.rest)]
	if !ok {
		t.kind = badToken
	}
	if t.text == "[[" || t.text == "]]" {
		t.kind = symbolToken
	}
	return t
}

// word reads a word, and reports whether it is well formed.
func (l *lexer) word() (word, bool) {
	const ends = symbols + " \t"
	var w word
	ok := true
	for ok && l.rest != "" && strings.IndexByte(ends, l.rest[0]) < 0 {
		switch {
		case strings.HasPrefix(l.rest, `$"`): // to be translated
			l.take(2)
			w, ok = l.doubleQuoted(w, true)
		case l.rest[0] == '"':
			l.take(1)
			w, ok = l.doubleQuoted(w, false)
		case l.rest[0] == '\'':
			l.take(1)
			w, ok = l.singleQuoted(w)
		case l.rest[0] == '$':
			w, ok = l.variable(w, false)
		case strings.HasPrefix(l.rest, "\\\n"):
			l.take(2)
			l.skipCommentLines()
			ok = l.rest != ""
		default:
			w = append(w, part{text: l.bare(ends + `"'$`)})
		}
	}
	return w, ok
}

// bare reads text that has no quotes, up to one of some bytes that has no backslash before it.
func (l *lexer) bare(ends string) string {
	n := 0
	for n < len(l.rest) && strings.IndexByte(ends, l.rest[n]) < 0 && !strings.HasPrefix(l.rest[n:], "\\\n") {
		if l.rest[n] == '\\' {
			n++
		}
		n++
	}
	return l.take(min(n, len(l.rest)))
}

func (l *lexer) variable(w word, quoted bool) (word, bool) {
	match := variableSyntax.FindStringSubmatch(l.rest)
	if match == nil {
		l.take(1)
		return w, false
	}
	l.take(len(match[0]))
	return append(w, part{text: match[1] + match[2], isVariable: true, quoted: quoted}), true
}

func (l *lexer) singleQuoted(w word) (word, bool) {
	var text strings.Builder
	for l.rest != "" {
		next := l.take(1)
		if next == "'" {
			return append(w, part{text: text.String(), quoted: true}), true
		}
		if next == "\n" {
			l.skipCommentLines()
		}
		text.WriteString(next)
	}
	return w, false
}

// doubleQuoted reads up to the closing quote. Only text that is to be translated may have a $ that names no variable.
func (l *lexer) doubleQuoted(w word, translated bool) (word, bool) {
	var text strings.Builder
	for l.rest != "" {
		if l.rest[0] == '$' && (!translated || variableSyntax.MatchString(l.rest)) {
			var ok bool
			w, ok = l.variable(append(w, part{text: text.String(), quoted: true}), true)
			if !ok {
				return w, false
			}
			text.Reset()
			continue
		}

		next := l.take(1)
		switch {
		case next == `"`:
			return append(w, part{text: text.String(), quoted: true}), true
		case next == `\` && strings.HasPrefix(l.rest, "\n"):
			l.take(1)
			l.skipCommentLines()
		case next == `\` && l.rest != "" && strings.IndexByte(`$\"`, l.rest[0]) >= 0:
			text.WriteString(l.take(1))
		case next == "\n":
			text.WriteString(next)
			l.skipCommentLines()
		default:
			text.WriteString(next)
		}
	}
	return w, false
}
