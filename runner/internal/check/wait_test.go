package check

import (
	"context"
	"io"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/internal/vm/qemu"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/specs"
)

// bootWith returns a boot whose console has had some text, and has then halted for a reason unless that is empty.
// Its machine has the drives "disk" and "stick", in that order, and never runs.
func bootWith(t *testing.T, text, halt string, more ...vm.Device) *Boot {
	t.Helper()
	devices := []vm.Device{
		&device.Drive{Name: "disk", Bus: specs.Virtio, Slot: 2, Size: 1 << 20},
		&device.Drive{Name: "stick", Bus: specs.USB, Slot: 3, Size: 1 << 20},
	}
	state := vm.State{Board: vm.Board{Name: "vm", Arch: "amd64"}, Devices: append(devices, more...)}
	m, err := vm.New(state, io.Discard, vm.Env{Host: host.New([]string{"BOOTPROOF_QEMU=/bin/sh"}), Store: &vm.Store{}})
	fixtures.Check(t, err)
	t.Cleanup(func() { fixtures.Check(t, m.Close()) })

	b := NewBoot(m, device.Decision{}, nil)
	b.stream.Write([]byte(text))
	if halt != "" {
		b.stream.Halt(halt)
	}
	return b
}

// commandWith returns a command that has written to stdout, and has ended with a status.
func commandWith(stdout string, status int) *Command {
	c := newCommand(&Facts{}, Run{})
	_, _ = io.WriteString(&c.stdout, stdout)
	c.finish(status, nil)
	return c
}

// verdict returns "pass", or the fault and the message. No subject here leaves it anything to wait for.
func verdict(t *testing.T, s Subject, checks List) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), specs.DefaultTimeout)
	defer cancel()
	err := Wait(ctx, s, checks)
	if failure := diagnose.FailureIn(err); failure != nil {
		return string(failure.Fault) + ": " + failure.Message
	}
	fixtures.Check(t, err)
	return "pass"
}

func markers(texts ...string) (all []specs.Marker) {
	for _, text := range texts {
		all = append(all, specs.Marker{Text: text})
	}
	return all
}

func TestBootsAndCommandsAreJudgedAlike(t *testing.T) {
	const text = "one\ntwo\nthree\n"
	for _, c := range []struct {
		expect, reject []specs.Marker
		want           string
	}{
		{markers("one", "three"), markers("four"), "pass"},
		{markers("three"), markers("two"), `rejected: the rejected text "two" appeared`},
		{markers("two"), markers("two"), "rejected"},
		{markers("three", "one"), nil, `before "one"`},
		{markers("one", "one"), nil, `before "one"`},
		{[]specs.Marker{{Text: "two", Within: 1}}, nil, `too-slow: "two" came at`},
	} {
		boot := OfBoot(&specs.Boot{Expect: c.expect, Reject: c.reject, Outcome: specs.PowerOff})
		fixtures.WantText(t, verdict(t, bootWith(t, text, qemu.GuestShutdown), boot), c.want)

		run := OfRun(&specs.Run{Expect: c.expect, Reject: c.reject, ExitCode: new(0)})
		fixtures.WantText(t, verdict(t, commandWith(text, 0), run), c.want)
	}
}

func TestWrongClaimsOfACommandFail(t *testing.T) {
	for want, run := range map[string]specs.Run{
		"pass":                                  {ExitCode: new(3), Stdout: new("out\n"), Stderr: new("")},
		"wrong-exit: the exit code is 3, not 0": {ExitCode: new(0)},
		`wrong-output: stdout is "out\n", not`:  {ExitCode: new(3), Stdout: new("out")},
		`wrong-output: stderr is "", not "out`:  {ExitCode: new(3), Stderr: new("out\n")},
		"exit code 3, before the outcome panic": {Outcome: specs.Panic},
		`the command ended before "more"`:       {Expect: markers("more"), Stdout: new("")},
	} {
		fixtures.WantText(t, verdict(t, commandWith("out\n", 3), OfRun(&run)), want)
	}
}

func TestWaitsOnOneBootAddUp(t *testing.T) {
	b := bootWith(t, "one\ntwo\n", qemu.GuestShutdown)
	fixtures.WantText(t, verdict(t, b, OfBoot(&specs.Boot{Expect: markers("two")})), "pass")
	fixtures.WantText(t, verdict(t, b, OfBoot(&specs.Boot{Reject: markers("one")})), "rejected")
	fixtures.WantText(t, verdict(t, b, OfBoot(&specs.Boot{Expect: markers("one")})), `waiting for "one"`)
}

func TestFromGoesByTheSlot(t *testing.T) {
	const started = "BdsDxe: starting Boot0001 \"x\" from PciRoot(0x0)/Pci(0x3,0x0)/USB(0x0,0x0)\r\n"
	fixtures.WantText(t, verdict(t, bootWith(t, started, ""), OfBoot(&specs.Boot{From: "stick"})), "pass")
	fixtures.WantText(t, verdict(t, bootWith(t, started, ""), OfBoot(&specs.Boot{From: "disk"})), `started drive "stick", not "disk"`)
}

func TestCheckOfTheWrongSubjectIsAnError(t *testing.T) {
	fixtures.WantError(t, Wait(t.Context(), commandWith("", 0), List{&From{Drive: "disk"}}), "only a machine's boot")
	fixtures.WantError(t, Wait(t.Context(), bootWith(t, "", ""), List{&ExitCode{}}), "only a command")
}

func TestPartOfAFileIsNotFetchedYetIsRejected(t *testing.T) {
	withPart := func() *Boot {
		b := bootWith(t, "", "", &device.Netboot{})
		b.stream.Transfer("kernel")
		b.stream.Halt(qemu.GuestShutdown)
		return b
	}
	fixtures.WantText(t, verdict(t, withPart(), OfBoot(&specs.Boot{Fetched: markers("kernel")})), `waiting for a fetch of "kernel"`)
	rejected := OfBoot(&specs.Boot{NotFetched: markers("/kernel"), Outcome: specs.PowerOff})
	fixtures.WantText(t, verdict(t, withPart(), rejected), `wrong-fetch: the machine fetched "kernel"`)
}

func TestStderrDoesNotHideALineOfStdout(t *testing.T) {
	c := newCommand(&Facts{}, Run{})
	_, _ = io.WriteString(&c.stdout, "test a ... ")
	_, _ = io.WriteString(&c.stderr, "note\n")
	_, _ = io.WriteString(&c.stdout, "FAILED\n")
	c.finish(0, nil)
	fixtures.WantText(t, verdict(t, c, OfRun(&specs.Run{Reject: markers("... FAILED"), ExitCode: new(0)})), "rejected")
}

func TestRejectSeesAPasswordThatLeaks(t *testing.T) {
	b := bootWith(t, "Password: ", "")
	b.stream.Typed("hunter2\n")
	b.stream.Write([]byte("\r\nchecking\r\nhunter2\r\ndone\r\n"))
	fixtures.WantText(t, verdict(t, b, OfBoot(&specs.Boot{Expect: markers("done"), Reject: markers("hunter2")})), "rejected")
}

func TestWhatFollowsTheLastMarkerIsJudgedAtTheEnd(t *testing.T) {
	checks := OfBoot(&specs.Boot{Expect: markers("up"), Reject: markers("FAILED")})
	for _, c := range []struct{ after, halt, want string }{
		{"and well\n", "", ""},
		{"", qemu.GuestShutdown, ""},
		{"[    2.000000] reboot: System halted\n", "", ""},
		{"FAILED\n", "", `the rejected text "FAILED" appeared`},
		{"unfinished, and FAILED", "", `the rejected text "FAILED" appeared`},
		{"FAILED\n", qemu.GuestReset, `the rejected text "FAILED" appeared`},
		{"[    2.000000] Kernel panic - not syncing: x\n", "", "kernel panic, after all that was expected"},
		{"You are in emergency mode\n", "", "emergency shell, after all"},
		{"", "QEMU ended (signal: aborted)", "signal: aborted"},
	} {
		b := bootWith(t, "up\n"+c.after, c.halt)
		fixtures.WantText(t, verdict(t, b, checks), "pass")
		if err := b.Finish(t.Context(), OfBoot(&specs.Boot{Reject: markers("FAILED")})); c.want == "" {
			fixtures.Check(t, err)
		} else {
			fixtures.WantError(t, err, c.want)
		}
	}
}

func TestRejectAloneLooksAtAllThatHasArrived(t *testing.T) {
	b := bootWith(t, "up\n[    2.000000] Kernel panic - not syncing: x\n", "")
	fixtures.WantText(t, verdict(t, b, OfBoot(&specs.Boot{Reject: markers("other")})), "pass")
	fixtures.WantText(t, verdict(t, b, OfBoot(&specs.Boot{Expect: markers("up")})), "pass")
	fixtures.WantText(t, verdict(t, b, OfBoot(&specs.Boot{Reject: markers("Kernel panic")})), "rejected")

	c := commandWith("up\nFAILED\n", 0)
	fixtures.WantText(t, verdict(t, c, OfRun(&specs.Run{Expect: markers("up"), Reject: markers("FAILED")})), "rejected")
}

func TestCommandThatDidNotRunHasNoOutputToPassOn(t *testing.T) {
	silent := specs.Run{Stdout: new("")}
	for status, want := range map[int]string{0: "pass", 1: "pass", 124: "out of time", 126: "could not be executed", 127: "not found", 139: "a signal"} {
		fixtures.WantText(t, verdict(t, commandWith("", status), OfRun(&silent)), want)
	}
	fixtures.WantText(t, verdict(t, commandWith("", 127), OfRun(&specs.Run{Stdout: new(""), ExitCode: new(127)})), "pass")

	pipeline := newCommand(&Facts{}, Run{})
	_, _ = io.WriteString(&pipeline.stderr, "/bin/sh: 1: fsckk: not found\n")
	pipeline.finish(0, nil)
	fixtures.WantText(t, verdict(t, pipeline, OfRun(&silent)), "not found")
}

func TestMarkerDoesNotMatchTheShellsComplaint(t *testing.T) {
	for marker, want := range map[string]string{"selftest-passed": "the command ended before", "not found": "pass"} {
		checks := OfRun(&specs.Run{Expect: markers(marker)})
		c := newCommand(&Facts{}, Run{Checks: checks})
		_, _ = io.WriteString(&c.stdout, "sh: selftest-passed: not found\n")
		c.finish(127, nil)
		fixtures.WantText(t, verdict(t, c, checks), want)
	}
}
