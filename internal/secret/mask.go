package secret

import (
	"bytes"
	"io"
	"regexp"
	"sync"
)

// A Mask writes an x for each byte of some secrets. The zero value changes nothing.
type Mask struct{ patterns [][]byte }

// NewMask returns the mask of some secrets.
func NewMask(secrets []Secret) Mask {
	var m Mask
	seen := map[string]bool{}
	for _, s := range secrets {
		if s.Unmasked || s.Value == "" {
			continue
		}
		for _, f := range s.forms() {
			if !seen[f.text] {
				seen[f.text] = true
				m.patterns = append(m.patterns, []byte(f.text))
			}
		}
	}
	return m
}

// IsZero reports whether there is nothing to mask.
func (m Mask) IsZero() bool { return len(m.patterns) == 0 }

// Text returns text with the secrets masked.
func (m Mask) Text(text string) string {
	if m.IsZero() {
		return text
	}
	return string(m.cover([]byte(text), 0))
}

// cover returns a copy of text in which the secrets that start from an offset on are masked.
func (m Mask) cover(text []byte, from int) []byte {
	masked := bytes.Clone(text)
	for _, pattern := range m.patterns {
		occurrences(text, from, pattern, func(start int) { blank(masked[start:][:len(pattern)]) })
	}
	return masked
}

func blank(text []byte) {
	for i := range text {
		text[i] = 'x'
	}
}

// cutMark matches the places at which a message may have cut a quotation short.
var cutMark = regexp.MustCompile(`(?m)"|\.\.\.|…|^|$`)

// Message is [Mask.Text] for text that may quote only the start or the end of a secret.
func (m Mask) Message(message string) string {
	if m.IsZero() {
		return message
	}
	text := []byte(message)
	masked := m.cover(text, 0)
	for _, cut := range cutMark.FindAllIndex(text, -1) {
		before, after := cut[0], cut[1]
		for _, pattern := range m.patterns {
			if n := overlap(text[:before], pattern); n >= longEnough {
				blank(masked[before-n : before])
			}
			if n := overlap(pattern, text[after:]); n >= longEnough {
				blank(masked[after : after+n])
			}
		}
	}
	return string(masked)
}

// overlap returns the length of the longest end of a that is a start of b.
func overlap(a, b []byte) int {
	for n := min(len(a), len(b)); n > 0; n-- {
		if end := a[len(a)-n:]; end[0] == b[0] && bytes.HasPrefix(b, end) {
			return n
		}
	}
	return 0
}

// A Writer masks a stream, however that is cut into writes. It holds back what may be the start of a secret. Any goroutine may use it.
type Writer struct {
	set *Set
	to  io.Writer

	mu sync.Mutex
	// passed is the end of what has gone on, and held what has not. Both are as they came. heldMasked is held as far as it is masked.
	passed, held, heldMasked []byte
	eager                    bool
}

// Writer returns a writer that masks what goes to another, also for secrets that are added later. Call [Writer.Flush] at the end.
func (set *Set) Writer(to io.Writer) *Writer { return &Writer{set: set, to: to} }

func (w *Writer) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.set.Mask().IsZero() {
		return w.to.Write(p)
	}
	return len(p), w.pass(p, !w.eager)
}

// pass writes what is held and p. If more may come, it keeps the end of those that may start a secret.
func (w *Writer) pass(p []byte, moreMayCome bool) error {
	mask, from := w.set.Mask(), len(w.passed)
	text := bytes.Join([][]byte{w.passed, w.held, p}, nil)
	end := len(text)
	if moreMayCome {
		for _, pattern := range mask.patterns {
			end = min(end, len(text)-overlap(text[from:], pattern))
		}
	}

	masked := mask.cover(text, from)
	for i, c := range w.heldMasked {
		if c == 'x' {
			masked[from+i] = c
		}
	}
	w.passed, w.held, w.heldMasked = text[max(0, end-lookBehind):end], text[end:], w.spill(mask, text, from, end)
	if end == from {
		return nil
	}
	_, err := w.to.Write(masked[from:end])
	return err
}

// spill returns the text from end on, masked only for the secrets that start before that. Later writes would not find those again.
func (w *Writer) spill(mask Mask, text []byte, from, end int) []byte {
	rest := bytes.Clone(text[end:])
	if earlier := w.heldMasked; end-from < len(earlier) {
		copy(rest, earlier[end-from:])
	}
	if len(rest) == 0 {
		return nil
	}
	for _, pattern := range mask.patterns {
		occurrences(text, max(from, end-len(pattern)), pattern, func(start int) {
			if start < end {
				blank(rest[:start+len(pattern)-end])
			}
		})
	}
	return rest
}

// Flush writes what is held back. If that is much of a secret, the stream was cut off within one, and it is masked.
func (w *Writer) Flush() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.held) >= longEnough {
		blank(w.heldMasked)
	}
	return w.pass(nil, false)
}

// StopHolding has each write passed on at once, for a person who types. A secret is then masked only within one write.
func (w *Writer) StopHolding() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.eager = true
}
