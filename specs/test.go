package specs

import (
	"cmp"
	"slices"
	"time"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/rules/bounds"
)

// DefaultTimeout is how long each boot of a test may take if the test has no timeout.
const DefaultTimeout = 2 * time.Minute

// A Test is a series of boots of machines, whose disks and NVRAM carry over, or of one guest.
type Test struct {
	Block
	// One of Machine and Guest is nil.
	Machine *Machine
	Guest   *Guest
	// Machines is nil unless the test has several. Machine is then the first of them.
	Machines []*Machine
	// Timeout covers all the boots.
	Timeout time.Duration
	Boots   []*Boot
	// Checkpoint saves the machine as it runs at the end of the last boot.
	Checkpoint bool
	// Resume, unless nil, is the test from whose checkpoint the first boot goes on.
	Resume *Test
}

// A Boot is one power-on and what must be seen during it.
type Boot struct {
	Pos Pos
	// On is nil unless the test has several machines.
	On *Machine
	// Continues is set for a steps block, which goes on with the last power-on of its machine and keeps the rules of that.
	Continues bool
	// BootOrder, unless it is zero, overrides the machine's.
	BootOrder BootOrder
	// These change the machine ahead of the power-on, for good. LPS and DeviceOrder may be nil.
	Plugs
	LPS         *LPS
	DeviceOrder *BootPolicy
	ResetNVRAM  bool
	BootEnv     string
	// EffectiveOrder and OrderSource are what must be decided, if it matters.
	EffectiveOrder *BootOrder
	OrderSource    OrderSource
	// Timeout is zero if only the test's applies. If the spec gives neither, it is [DefaultTimeout].
	Timeout time.Duration
	// From names the drive that the firmware must start, if it matters.
	From string
	// Entry is the id of the entry that systemd-boot must start, if it matters.
	Entry string
	// Expect must all appear, in order. Reject must not appear.
	Expect, Reject []Marker
	// Fetched must all be fetched from the provisioner, in any order, and NotFetched must not. Each is a whole path, or a pattern.
	Fetched, NotFetched []Marker
	// Answers are all given, once each and in order.
	Answers []Answer
	// Outcome is how the boot must end. Without one it ends when all else holds.
	Outcome Outcome
	// Resets is how often the guest may restart the machine on the way.
	Resets int
	// CutPower has the power fail at the last of Expect, so that the drives lose all that they had not flushed.
	CutPower bool
	// Sweep may be nil.
	Sweep *Sweep
	Aftermath
	// Actions are done in order, after the markers and before the outcome or the cut. A guest's boot has only these and Timeout.
	Actions []Action
}

// Artifacts returns what must be built before the test can run.
func (t *Test) Artifacts() []Artifact {
	if t.Guest != nil {
		return t.Guest.Artifacts()
	}
	var all []Artifact
	started := map[*Machine]bool{}
	if t.Resume != nil {
		all, started[t.Machine] = t.Resume.Artifacts(), true
	}
	for _, boot := range t.Boots {
		m := t.MachineOf(boot)
		if !started[m] {
			all = append(all, m.images()...)
		}
		if !started[m] || boot.BootEnv != "" {
			all = append(all, m.siteArtifacts(boot.BootEnv)...)
		}
		started[m] = true
		all = append(all, boot.artifacts()...)
	}
	return all
}

// An Answer is drives to plug and then text to type when a prompt appears.
type Answer struct {
	Prompt Marker
	Plugs
	Send string
}

// Outcome is a way for a boot to end.
type Outcome string

// The outcomes. Each fails a boot that does not ask for it.
const (
	PowerOff            Outcome = "poweroff"
	Reboot              Outcome = "reboot"
	Panic               Outcome = "panic"
	NoBootDevice        Outcome = "no-boot-device"
	UEFIShell           Outcome = "uefi-shell"
	EmergencyShell      Outcome = "emergency-shell"
	SecureBootViolation Outcome = "secure-boot-violation"
)

var asOutcome = oneOf(PowerOff, Reboot, Panic, NoBootDevice, UEFIShell, EmergencyShell, SecureBootViolation)

// ParseOutcome returns the outcome of that name.
func ParseOutcome(name string) (Outcome, error) { return asOutcome(cty.StringVal(name)) }

func declareTest(b *body) declaration {
	t := &Test{Block: b.Block}
	return declaration{model: t, decode: func() {
		b.exactlyOne("machine", "machines", "guest", "resume")
		t.decodeCheckpoint(b)
		t.decodeMachines(b)
		t.Guest, _ = lookup(b, "guest", refTo[*Guest](b, "guest"))
		switch {
		case t.Guest != nil:
			t.Boots = readAll(b, unlabelled, "boot", t.decodeGuestBoot)
		case b.has("guest"):
			b.children(unlabelled, "boot") // what they may hold depends on the guest
			b.value("timeout")
			return
		default:
			t.decodeBoots(b)
		}
		if len(t.Boots) == 0 {
			b.lacks("asserts nothing; give it a boot block")
		}
		var total time.Duration
		for _, boot := range t.Boots {
			if b.isNull("timeout") {
				boot.Timeout = cmp.Or(boot.Timeout, boot.defaultTimeout())
			}
			total += boot.Timeout
		}
		t.Timeout = get(b, "timeout", asTimeout, total)
	}}
}

func (t *Test) decodeBoot(b *body) *Boot {
	boot := &Boot{
		Pos:     b.Pos,
		Expect:  list(b, "expect", asExpected),
		Reject:  list(b, "reject", asMarker),
		Answers: readAll(b, labelled, "answer", t.decodeAnswer),
	}
	boot.Timeout, _ = lookup(b, "timeout", asTimeout)
	boot.From, _ = lookup(b, "from", asString)
	boot.Entry, _ = lookup(b, "entry", parsed(func(s string) (string, error) { return bls.IDOf(s), nil }))
	boot.BootEnv, boot.Fetched, boot.NotFetched = b.bootEnvName("bootenv", false), list(b, "fetched", asMarker), list(b, "not_fetched", asMarker)
	boot.ResetNVRAM, _ = lookup(b, "reset_nvram", asBool)
	t.decodeOrder(b, boot)
	t.decodePowerCuts(b, boot)
	t.checkResumed(b, boot)
	t.decodeAftermath(b, &boot.Aftermath)
	boot.Outcome, _ = lookup(b, "outcome", asOutcome)
	boot.Resets = b.number("resets", bounds.Resets)
	stepsAssert := t.decodeSteps(b, boot)
	switch {
	case stepsAssert || boot.awaitsAnything(b):
	case b.Type == "boot" || t.Resume != nil && len(t.Boots) == 0:
		b.lacks("asserts nothing that could be seen; give it expect, from, entry or outcome, or a step such as run")
	case len(boot.Actions)+len(boot.Plug)+len(boot.Unplug) == 0:
		b.lacks("block has nothing to do; give it a step such as run or link")
	}
	b.l.later(func() {
		if t.Machine == nil {
			return
		}
		b.onlyWith(t.Machine.Netboot != nil, "a machine that netboots", "bootenv", "fetched", "not_fetched")
		b.onlyWith(t.Machine.Platform != BIOS, "UEFI", "entry", "nvram_order")
		if err := t.Machine.CheckBootable(boot.From); boot.From != "" && err != nil {
			b.fail("from", "%v", err)
		}
	})
	return boot
}

// awaitsAnything reports whether a boot waits for something to be seen, or was meant to.
// Text that did not appear is no evidence that anything booted.
func (boot *Boot) awaitsAnything(b *body) bool {
	if len(boot.Expect)+len(boot.Fetched) > 0 || boot.From+boot.Entry != "" || b.has("outcome") {
		return true
	}
	return slices.ContainsFunc([]string{"cut_power_at", "fetched", "expect", "from", "entry"}, b.failed)
}

func (t *Test) decodeAnswer(b *body) Answer {
	if b.isNull("send") && b.isNull("plug") && b.isNull("unplug") {
		b.lacks("needs send, plug or unplug")
	}
	return Answer{Prompt: decodePrompt(b), Plugs: t.decodePlugs(b), Send: get(b, "send", asString, "")}
}

func decodePrompt(b *body) Marker {
	label := Marker{Text: b.syntax.Labels[0]}
	if err := label.Check(); err != nil && b.isNull("prompt") {
		b.failBlock("%v", err)
	}
	return get(b, "prompt", asMarker, label)
}
