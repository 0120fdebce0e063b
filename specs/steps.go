package specs

import (
	"cmp"
	"slices"
	"time"
)

// An Action is a step on a running machine, or on a guest's desktop. One of its fields from Run on is set.
type Action struct {
	Pos Pos
	// Timeout is zero if only the boot's applies.
	Timeout time.Duration
	// Retry is how long a command in a machine, or a request, is tried again, while it does not do as it must.
	Retry time.Duration

	Run *Run
	Put *Put
	Get *Get
	// Unit is one of systemd's that must become active.
	Unit string
	// Healthy waits until systemd has finished starting, with no failed unit.
	Healthy bool
	Port    *Port
	HTTP    *HTTP
	// Reboot restarts the system in order. PowerOff cuts the power.
	Reboot, PowerOff bool
	Link             *Link

	Screen *Screen
	// Window is part of the title of a window to wait for, which then gets the keyboard.
	Window string
	// Type is text, and Press a chord such as "ctrl+c".
	Type, Press string
	Click       *Click
	// Screenshot is the name of a PNG file.
	Screenshot string
}

// A stepKind is a type of block that is a step on a machine.
type stepKind struct {
	name   string
	labels labelling
	// asserts is set if the step passes only on what it has seen of the guest.
	asserts bool
	decode  func(t *Test, b *body, a *Action)
}

func stepKinds() []stepKind {
	return []stepKind{
		{"run", unlabelled, true, decodeRunStep},
		{"put", labelled, true, decodePut},
		{"get", labelled, true, decodeGet},
		{"unit", labelled, true, decodeUnit},
		{"healthy", unlabelled, true, func(_ *Test, _ *body, a *Action) { a.Healthy = true }},
		{"port", unlabelled, true, decodePort},
		{"http", labelled, true, decodeHTTP},
		{"reboot", unlabelled, true, func(_ *Test, _ *body, a *Action) { a.Reboot = true }},
		{"link", unlabelled, false, decodeLink},
		{"poweroff", unlabelled, false, func(_ *Test, _ *body, a *Action) { a.PowerOff = true }},
		{"screen", unlabelled, true, onScreen(decodeScreen)},
		{"type", unlabelled, false, onScreen(decodeType)},
		{"press", unlabelled, false, onScreen(decodePress)},
		{"click", unlabelled, false, onScreen(decodeClick)},
		{"screenshot", unlabelled, false, onScreen(decodeScreenshot)},
	}
}

// A stepBlock is one instance of a step.
type stepBlock struct {
	*body
	kind stepKind
}

// stepBlocks returns the steps in a block, in the order in which they are written.
func (b *body) stepBlocks() (all []stepBlock) {
	for _, kind := range stepKinds() {
		for _, child := range b.children(kind.labels, kind.name) {
			all = append(all, stepBlock{body: child, kind: kind})
		}
	}
	slices.SortStableFunc(all, func(a, b stepBlock) int {
		return cmp.Compare(a.syntax.TypeRange.Start.Byte, b.syntax.TypeRange.Start.Byte)
	})
	return all
}

// decodeSteps reads the steps of a boot whose other parts have been read. It reports whether any of them asserts something.
func (t *Test) decodeSteps(b *body, boot *Boot) (asserts bool) {
	blocks := b.stepBlocks()
	for i, block := range blocks {
		action := Action{Pos: block.Pos}
		block.read(func(b *body) {
			action.Timeout, _ = lookup(b, "timeout", asTimeout)
			block.kind.decode(t, b, &action)
		})
		if i == len(blocks)-1 {
			endUnderLastRun(block.body, boot, action)
		}
		if action.endsBoot() {
			checkLastStep(block.body, boot, action, blocks[i+1:])
		}
		boot.Actions = append(boot.Actions, action)
		asserts = asserts || block.kind.asserts
	}
	return asserts
}

// endsBoot reports whether the machine is off, or dead, after the step.
func (a Action) endsBoot() bool { return a.PowerOff || a.Run != nil && a.Run.Outcome != "" }

// endsInSteps reports whether one of the boot's steps ends it.
func (boot *Boot) endsInSteps() bool { return slices.ContainsFunc(boot.Actions, Action.endsBoot) }

// endUnderLastRun gives a boot's outcome to its last step, if that is a command which asserts nothing of its own, such as poweroff.
// Whether such a command gets to report its end is a matter of chance.
func endUnderLastRun(b *body, boot *Boot, last Action) {
	run := last.Run
	if run == nil || !slices.Contains([]Outcome{PowerOff, Reboot, Panic}, boot.Outcome) {
		return
	}
	if run.ExitCode != nil && b.isNull("exit_code") && last.Retry == 0 && boot.Resets == 0 {
		run.ExitCode, run.Outcome = nil, boot.Outcome
	}
}

// checkLastStep refuses what could not come after a step that ends the boot.
func checkLastStep(b *body, boot *Boot, last Action, later []stepBlock) {
	switch {
	case len(later) > 0:
		later[0].failBlock("the step at %s ends the boot; put this one in a boot of its own", last.Pos)
	case boot.CutPower:
		b.failBlock("this step ends the boot, so cut_power_at cannot")
	case boot.Outcome != "" && (last.PowerOff || last.Run.Outcome != boot.Outcome):
		b.failBlock("this step ends the boot, so the outcome %q cannot come; poweroff {} cuts the power", boot.Outcome)
	}
}

// defaultTimeout returns the time that a boot has if the spec gives none: the usual one, and more for its long steps.
func (boot *Boot) defaultTimeout() time.Duration {
	total := DefaultTimeout
	for _, a := range boot.Actions {
		if a.Reboot && a.Timeout == 0 {
			total += DefaultTimeout
		}
		total += max(a.Timeout, a.Retry)
	}
	return total
}

// artifacts returns what the boot's steps need built.
func (boot *Boot) artifacts() (all []Artifact) {
	for _, a := range boot.Actions {
		if a.Put != nil && a.Put.From.Artifact != nil {
			all = append(all, a.Put.From.Artifact)
		}
	}
	return all
}
