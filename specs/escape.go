package specs

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"
	"golang.org/x/text/unicode/norm"
)

// cty normalises every string and key to NFC, which would change decomposed text and file names. So inside cty,
// each character that normalisation could touch is escaped: as the nearest character below it that needs no
// escape, then escapeMark, then the distance between the two in three digits.
//
// Escaped text is equal, sorts and joins just as the real text does. Whatever looks inside a string must use the
// real text: textValue and textOf are the way in and out, in place of cty.StringVal and AsString.
const (
	escapeMark     = string(unicode.MaxRune)
	distanceDigits = 3
	// firstCombining is the lowest character that normalisation can touch.
	firstCombining = 0x300
)

func textValue(text string) cty.Value { return cty.StringVal(escape(text)) }

func textOf(v cty.Value) string { return unescape(v.AsString()) }

// escapes remembers the answers of escapeOf.
var escapes sync.Map

// escapeOf returns what stands for a character, or "" if it stands for itself.
func escapeOf(r rune) string {
	if r < firstCombining {
		return ""
	}
	if known, ok := escapes.Load(r); ok {
		return known.(string)
	}
	base := r
	for !isInert(base) {
		base--
	}
	var escaped string
	if base != r {
		escaped = fmt.Sprintf("%c%s%0*d", base, escapeMark, distanceDigits, r-base)
	}
	escapes.Store(r, escaped)
	return escaped
}

// isInert reports whether normalisation leaves a character alone, whatever inert characters are beside it.
func isInert(r rune) bool {
	// Some change only in a run of over 30, which normalisation breaks up.
	const longRun = 32
	text := string(r)
	return text != escapeMark && norm.NFC.PropertiesString(text).BoundaryBefore() && norm.NFC.IsNormalString(strings.Repeat(text, longRun))
}

// escape leaves bytes that are not UTF-8 as they are, and so does cty.
func escape(text string) string {
	var escaped strings.Builder
	done := 0
	for i, r := range text {
		if replacement := escapeOf(r); replacement != "" {
			escaped.WriteString(text[done:i])
			escaped.WriteString(replacement)
			done = i + utf8.RuneLen(r)
		}
	}
	if done == 0 {
		return text
	}
	return escaped.String() + text[done:]
}

func unescape(text string) string {
	if !strings.Contains(text, escapeMark) {
		return text
	}
	var plain strings.Builder
	for {
		before, after, found := strings.Cut(text, escapeMark)
		if !found {
			return plain.String() + text
		}
		base, size := utf8.DecodeLastRuneInString(before)
		distance, err := strconv.Atoi(after[:min(len(after), distanceDigits)])
		if err != nil || len(after) < distanceDigits || size == 0 {
			plain.WriteString(before + escapeMark) // a message may quote a part of an escape
			text = after
			continue
		}
		plain.WriteString(before[:len(before)-size])
		plain.WriteRune(base + rune(distance))
		text = after[distanceDigits:]
	}
}

// backslashSequence matches each in a quoted string, so that the u of \\u is not taken for the start of one.
var backslashSequence = regexp.MustCompile(`\\(?:u[[:xdigit:]]{4}|U[[:xdigit:]]{8}|.)`)

// escapeLiterals returns HCL with its strings and heredocs escaped, as the parser hands those to cty.
func escapeLiterals(source []byte, tokens hclsyntax.Tokens) []byte {
	var escaped []byte
	done := 0
	for _, t := range tokens {
		if t.Type != hclsyntax.TokenQuotedLit && t.Type != hclsyntax.TokenStringLit {
			continue
		}
		text := escape(string(t.Bytes))
		if t.Type == hclsyntax.TokenQuotedLit && strings.Contains(text, `\`) {
			text = backslashSequence.ReplaceAllStringFunc(text, escapeSequence)
		}
		if text != string(t.Bytes) {
			escaped = append(escaped, source[done:t.Range.Start.Byte]...)
			escaped = append(escaped, text...)
			done = t.Range.End.Byte
		}
	}
	if done == 0 {
		return source
	}
	return append(escaped, source[done:]...)
}

// escapeSequence escapes the character that a sequence like \u0301 stands for, if that needs it.
func escapeSequence(sequence string) string {
	code, err := strconv.ParseInt(sequence[2:], 16, 32)
	if err != nil || !utf8.ValidRune(rune(code)) || escapeOf(rune(code)) == "" {
		return sequence
	}
	return escapeOf(rune(code))
}

// unescapeLabels gives blocks their real labels, which do not pass through cty.
func unescapeLabels(body *hclsyntax.Body) {
	for _, block := range body.Blocks {
		for i, label := range block.Labels {
			block.Labels[i] = unescape(label)
		}
		unescapeLabels(block.Body)
	}
}
