package main

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/textfile"
)

// Colours, as SGR parameters.
const (
	red    = "1;31"
	green  = "1;32"
	yellow = "1;33"
)

// A screen puts results on stdout and all else on stderr. On a terminal,
// progress is one line that changes; elsewhere it is a line for each step.
type screen struct {
	stdout, stderr *os.File
	live, colour   bool
	// actions is set under GitHub Actions, which takes commands from what is printed.
	actions bool

	mu     sync.Mutex
	status string    // the live line
	spoke  time.Time // when a step was last announced
	warned map[string]bool
}

func newScreen(stdout, stderr *os.File, h host.Host) *screen {
	capable := h.Getenv("TERM") != "dumb"
	return &screen{
		stdout: stdout, stderr: stderr, warned: map[string]bool{},
		live: capable && isTerminal(stderr), colour: capable && h.Getenv("NO_COLOR") == "", actions: h.Getenv("GITHUB_ACTIONS") == "true",
	}
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// print writes a line above the live one. Its first word gets the colour, if there is one.
func (s *screen) print(to *os.File, colour, text string) {
	if text = textfile.Printable(text); s.actions {
		text = defuse(text)
	}
	if word, rest, ok := strings.Cut(text, " "); ok && colour != "" && s.colour && isTerminal(to) {
		text = "\x1b[" + colour + "m" + word + "\x1b[m " + rest
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	status := s.status
	s.setStatus("")
	fmt.Fprintln(to, text)
	s.setStatus(status)
}

func (s *screen) setStatus(status string) {
	if status == "" && s.status == "" {
		return
	}
	width, _, err := term.GetSize(int(s.stderr.Fd()))
	if err != nil || width == 0 {
		width = 80
	}
	fmt.Fprintf(s.stderr, "\r\x1b[K%.*s", width-1, status)
	s.status = status
}

func (s *screen) result(colour, format string, args ...any) {
	s.print(s.stdout, colour, fmt.Sprintf(format, args...))
}

func (s *screen) problem(message string) { s.print(s.stderr, red, "error: "+message) }

// warn says each thing once, however many tests come across it.
func (s *screen) warn(message string) {
	s.mu.Lock()
	repeat := s.warned[message]
	s.warned[message] = true
	s.mu.Unlock()
	if !repeat {
		s.print(s.stderr, yellow, "warning: "+message)
	}
}

// forgetWarnings lets each be said once more.
func (s *screen) forgetWarnings() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.warned)
}

// advance keeps a log short: there, a step that goes on gets a line only now and then.
func (s *screen) advance(step string, percent int) {
	const interval = 5 * time.Second
	s.mu.Lock()
	due := s.live || time.Since(s.spoke) >= interval
	s.mu.Unlock()
	if due {
		s.progress(fmt.Sprintf("%s: %d%%", step, percent))
	}
}

func (s *screen) progress(step string) {
	s.mu.Lock()
	s.spoke = time.Now()
	s.mu.Unlock()
	if !s.live {
		s.print(s.stderr, "", step)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.setStatus(textfile.Printable(step))
}

func (s *screen) progressDone() {
	if s.live {
		s.progress("")
	}
}
