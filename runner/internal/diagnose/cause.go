package diagnose

import (
	"regexp"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/device"
)

// Evidence is what is known of a power-on that has failed.
type Evidence struct {
	Machine *vm.Machine
	Lines   []console.Line
	Order   device.Decision
	// Started is set if the firmware has started anything. From is its drive, if that is known.
	Started bool
	From    string
	// SilentOS is set if an operating system has been seen to run, and has printed nothing.
	SilentOS bool
}

// Explain gives a failure the lines to quote, and its likely cause.
func (e Evidence) Explain(f *Failure) {
	var clue string
	f.Lines, clue = Quote(e.Lines)
	if f.Fault != Panic && f.Fault != MissingMarker && clue == panicReason(e.Lines) {
		clue = "" // there was no panic, so that is a copy of one
	}
	f.Cause = textfile.Printable(e.cause(f.Fault, clue))
}

// loaderLine matches the last thing that firmware, a loader or a kernel's stub says before the kernel has the machine.
var loaderLine = regexp.MustCompile(`^(BdsDxe: starting|EFI stub: |Loading (Linux|initial ramdisk)|Booting|Boot in \d|Probing EDD)`)

// cause adds what is wrong with the drives to the console's clue, which may be empty.
func (e Evidence) cause(fault Fault, clue string) string {
	if slices.Contains([]Fault{Rejected, TooSlow, QEMUFailed, UnknownEntry, SecureBootOff, LoginFailed, ShellFailed}, fault) {
		return clue
	}
	suspect := e.From
	if fault == WrongDrive {
		suspect = ""
	}
	findings, whyDefault := inspectDrives(e.Machine, suspect)
	order := "the machine has " + e.Order.String()
	if !e.Order.Order.IsZero() && !e.Started && fault != Timeout {
		findings = append(findings, order)
	}
	if (fault == Timeout || fault == Panic || fault == Halted) && e.isSilentAfterLoader() {
		findings = append(findings, "nothing was printed after the loader started; the kernel may lack console="+device.SerialPort(e.Machine.Arch))
	}
	if clue != "" {
		findings = append([]string{clue}, findings...)
	}

	switch {
	case findings != nil:
		return strings.Join(findings, "; ")
	case fault == WrongDrive:
		return order
	case fault == WrongEntry:
		return whyDefault
	case fault == Reboot && len(e.Lines) > 0 && LoadError.MatchString(e.Lines[len(e.Lines)-1].Text):
		return "systemd-boot could not start an entry that counts its tries, and reset the machine to try again"
	case fault == Reboot:
		return `if that is meant, end the boot with outcome = "reboot" or allow it with resets = 1`
	}
	return ""
}

func (e Evidence) isSilentAfterLoader() bool {
	return e.SilentOS || e.Started && len(e.Lines) > 0 && loaderLine.MatchString(e.Lines[len(e.Lines)-1].Text)
}

// panicReason returns what follows the first mention of a panic, or "".
func panicReason(lines []console.Line) string {
	for _, l := range lines {
		if _, reason, ok := strings.Cut(l.Text, panicText+": "); ok {
			return reason
		}
	}
	return ""
}
