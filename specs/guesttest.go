package specs

import (
	"errors"
	"slices"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/rules/bounds"
)

// A Run is a command in a guest or a machine, and what must come of it.
type Run struct {
	// Exec is empty for the guest's own.
	Exec  string
	Stdin string
	// Expect, Reject and Answers are as for a Boot, but see the command's output.
	Expect, Reject []Marker
	Answers        []Answer
	// These are nil unless they matter. Stdout and Stderr are the whole of each.
	ExitCode       *int
	Stdout, Stderr *string
	// Outcome is how the guest must die under the command, if it must.
	Outcome Outcome
}

// A Click is Count presses of a mouse button, which are numbered from 1 as in X.
type Click struct{ X, Y, Button, Count int }

func (t *Test) decodeGuestBoot(b *body) *Boot {
	boot := &Boot{Pos: b.Pos}
	boot.Timeout, _ = lookup(b, "timeout", asTimeout)
	if t.Guest.Strategy != Agent {
		boot.Actions = []Action{{Pos: b.Pos, Run: decodeRun(b, nil)}}
		b.l.later(func() {
			if run := boot.Actions[0].Run; t.Guest.Exec+run.Exec+run.Stdin == "" && run.Answers == nil && !b.l.hasErrorsIn(b.syntax.Range()) {
				b.failBlock("there is no command to run; give exec to this boot or to %s", t.Guest.Address())
			}
		})
		return boot
	}
	asserts := false
	for _, step := range b.children(unlabelled, "run", "window", "screen", "type", "press", "click", "screenshot") {
		step.read(func(step *body) { boot.Actions = append(boot.Actions, t.decodeAction(step)) })
		asserts = asserts || step.Type == "run" || step.Type == "window" || step.Type == "screen"
	}
	if !asserts {
		b.lacks("asserts nothing; on a desktop, give it a run or window block, or a screen block")
	}
	return boot
}

func (t *Test) decodeAction(b *body) Action {
	a := Action{Pos: b.Pos}
	switch b.Type {
	case "run":
		need(b, "exec", asValue)
		a.Run = decodeRun(b, new(0))
	case "window":
		a.Window = need(b, "title", parsed(notEmpty))
	case "screen":
		decodeScreen(b, &a)
		a.Timeout, _ = lookup(b, "timeout", asTimeout)
	case "type":
		decodeType(b, &a)
	case "press":
		decodePress(b, &a)
	case "click":
		decodeClick(b, &a)
	case "screenshot":
		decodeScreenshot(b, &a)
	}
	return a
}

// asButton takes a mouse button by its name, or by its number in X.
func asButton(v cty.Value) (int, error) {
	if v.Type() == cty.Number {
		return within(bounds.Button)(v)
	}
	names := []string{"left", "middle", "right"}
	name, err := oneOf(names...)(v)
	return slices.Index(names, name) + 1, err
}

func notEmpty(s string) (string, error) {
	if s == "" {
		return "", errors.New("it is empty")
	}
	return s, nil
}

// decodeRun takes the exit code of a run that asserts nothing else, or nil if that is an error.
func decodeRun(b *body, exitCode *int) *Run {
	r := &Run{
		Expect: list(b, "expect", asExpected), Reject: list(b, "reject", asMarker),
		ExitCode: optional(b, "exit_code", within(bounds.ExitCode)), Stdout: optional(b, "stdout", asString), Stderr: optional(b, "stderr", asString),
		Answers: readAll(b, labelled, "answer", func(b *body) Answer { return Answer{Prompt: decodePrompt(b), Send: need(b, "send", asString)} }),
	}
	r.Exec, _ = lookup(b, "exec", asCommand)
	r.Stdin, _ = lookup(b, "stdin", asString)
	r.Outcome, _ = lookup(b, "outcome", oneOf(PowerOff, Reboot, Panic))
	b.atMostOne("exit_code", "outcome")
	if len(r.Expect) == 0 && !b.failed("expect") && b.isNull("exit_code") && b.isNull("stdout") && b.isNull("stderr") && b.isNull("outcome") {
		if r.ExitCode = exitCode; exitCode == nil {
			b.lacks("asserts nothing that could be seen; give it exit_code, expect, stdout, stderr or outcome")
		}
	}
	return r
}
