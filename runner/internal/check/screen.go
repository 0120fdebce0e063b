package check

import "time"

// This file has what a boot needs to know of the steps on its screen.

// NoteTyping is for keys that reach the guest by another way than [Boot.Send].
func (b *Boot) NoteTyping() { b.typed = true }

// A grace is the time that a task has to show that the test meant the machine to stop at a prompt, such as the firmware's shell.
type grace struct {
	length time.Duration
	// since is when the wait first came across such a prompt.
	since time.Time
}

func isPrompt(e ending) bool { return e.Interactive && (e.NothingBooted || e.Soft) }

// covers reports whether an ending is no fault yet.
func (g *grace) covers(e ending) bool {
	if g.length == 0 || !isPrompt(e) {
		return false
	}
	if g.since.IsZero() {
		g.since = time.Now()
	}
	return time.Since(g.since) < g.length
}

// AcceptPrompts makes the prompts at which the machine has stopped no fault. It is for a test that has found what it wanted there.
func (b *Boot) AcceptPrompts() {
	for i, e := range b.endings {
		b.endings[i].wanted = e.wanted || isPrompt(e)
	}
}
