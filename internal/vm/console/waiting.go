package console

import (
	"regexp"
	"strings"
)

// A PromptKind is what a console asks for.
type PromptKind int

// The kinds of prompt.
const (
	NoPrompt       PromptKind = iota
	LoginPrompt               // for the name of a user
	PasswordPrompt            // for a password or a passphrase
	ShellPrompt               // it ends as those of shells do
	OtherPrompt               // any other line that was left unfinished
)

// A Prompt is a line at which a console waits for input.
type Prompt struct {
	Kind PromptKind
	Text string
}

var asksForUser = regexp.MustCompile(`(?i)(?:^|\s)(?:login|username): ?$`)

// LastPrompt returns the last prompt among the events that nothing has been typed at.
// Kernel lines and the lines of other programs may follow it.
func LastPrompt(events []Event) Prompt {
	var last Prompt
	var line string
	for _, e := range events {
		if e.Kind != Guest && e.Kind != Echo {
			continue
		}
		if e.Replaces || strings.HasSuffix(line, "\n") {
			line = ""
		}
		line += e.Text

		kind := kindOfPrompt(line, e.Settled)
		switch {
		case e.Kind == Echo, strings.Contains(line, "(automatic login)"):
			last = Prompt{}
		case kind != NoPrompt:
			last = Prompt{Kind: kind, Text: strings.TrimSpace(line)}
		case last.Kind == OtherPrompt:
			last = Prompt{} // its line has gone on
		}
	}
	return last
}

// kindOfPrompt tells what a line asks for. It is settled if the guest may be waiting at its end.
func kindOfPrompt(line string, settled bool) PromptKind {
	switch {
	case strings.HasPrefix(line, "Password: "): // a kernel without timestamps may have written behind it
		return PasswordPrompt
	case !settled, strings.HasSuffix(line, "\n"), strings.TrimSpace(line) == "":
		return NoPrompt
	case asksForUser.MatchString(line) && !strings.HasPrefix(line, "Last "):
		return LoginPrompt
	case passwordPrompt.MatchString(line):
		return PasswordPrompt
	case endsInShellPrompt(line):
		return ShellPrompt
	}
	return OtherPrompt
}
