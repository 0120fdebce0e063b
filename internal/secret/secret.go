// Package secret finds the passwords and keys in what a machine is given, and keeps them out of what is written down.
//
// In text that is only read, such as a log, a secret is masked. In text that a replay needs, it is withheld:
// a placeholder stands for it until someone gives it again.
package secret

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

const (
	// longEnough is the length from which a secret is looked for inside other words.
	longEnough = 6
	// lookBehind is how much of the text before a short secret tells whether that starts a word.
	lookBehind = 24
)

// A Secret is a password, a key, or a document that may hold one.
type Secret struct {
	// Name is what a replay asks for it by. It has only letters, digits and the marks _ . and -.
	Name  string
	Value string
	// Opaque is set for a document whose lines are not each a secret.
	Opaque bool
	// Unmasked is set for a password that is also its user's name. A mask would garble that name, and give the password away.
	Unmasked bool
}

var unfitForName = regexp.MustCompile(`[^\w.-]`)

// New returns a secret without the line end that a file would give it. Marks that a name cannot have become _.
func New(name, value string) Secret {
	return Secret{Name: unfitForName.ReplaceAllString(name, "_"), Value: strings.TrimRight(value, "\r\n")}
}

// A form is one way to write a secret, or a line of it. The labels are part of a bundle's format.
type form struct{ label, text string }

// forms returns the ways in which a text may have the secret, the plain one first. Some may be the same.
func (s Secret) forms() []form {
	inJSON, _ := json.Marshal(s.Value) // a string cannot fail
	unquoted := func(quoted string) string { return quoted[1 : len(quoted)-1] }
	forms := []form{
		{"", s.Value},
		{"quoted", unquoted(strconv.Quote(s.Value))},
		{"json", unquoted(string(inJSON))},
		{"shell", strings.ReplaceAll(s.Value, "'", `'\''`)},
		{"yaml", strings.ReplaceAll(s.Value, "'", "''")},
		{"base64", base64.StdEncoding.EncodeToString([]byte(s.Value))},
		{"base64-line", base64.StdEncoding.EncodeToString([]byte(s.Value + "\n"))},
	}
	if s.Opaque || !strings.Contains(s.Value, "\n") {
		return forms
	}
	for i, line := range strings.Split(s.Value, "\n") {
		if line = strings.TrimSpace(line); len(line) >= longEnough {
			forms = append(forms, form{fmt.Sprint("line-", i+1), line})
		}
	}
	return forms
}

// occurrences calls found with each place in text, from an offset on, that has a pattern. A short one must be a word by itself.
func occurrences(text []byte, from int, pattern []byte, found func(start int)) {
	for {
		i := bytes.Index(text[from:], pattern)
		if i < 0 {
			return
		}
		start := from + i
		if len(pattern) >= longEnough || isWord(text, start, start+len(pattern)) {
			found(start)
		}
		from = start + 1
	}
}

// escapeAtEnd matches what ends in a letter or a digit and is no word: a terminal's control sequence, or an escape in a quotation.
var escapeAtEnd = regexp.MustCompile(`(?:\x1b\[[0-9;?]*[A-Za-z]|\\[abfnrtv]|\\x[0-9a-f]{2})$`)

func isWord(text []byte, start, end int) bool {
	if end < len(text) && isAlphanumeric(text[end-1]) && isAlphanumeric(text[end]) {
		return false
	}
	if start > 0 && isAlphanumeric(text[start]) && isAlphanumeric(text[start-1]) {
		return escapeAtEnd.Match(text[max(0, start-lookBehind):start])
	}
	return true
}

func isAlphanumeric(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9'
}
