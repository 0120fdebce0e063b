package runner

import (
	"errors"
	"fmt"
	"strings"

	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// A Fault names why a boot failed. An outcome that was not asked for is a
// fault under its own name, such as "panic".
type Fault string

// The faults that are not outcomes.
const (
	Timeout       = Fault(diagnose.Timeout)       // "timeout"
	TooSlow       = Fault(diagnose.TooSlow)       // "too-slow": a marker came after its budget
	Rejected      = Fault(diagnose.Rejected)      // "rejected"
	WrongDrive    = Fault(diagnose.WrongDrive)    // "wrong-drive"
	WrongOrder    = Fault(diagnose.WrongOrder)    // "wrong-order"
	WrongEntry    = Fault(diagnose.WrongEntry)    // "wrong-entry"
	UnknownEntry  = Fault(diagnose.UnknownEntry)  // "unknown-entry": it could not be observed
	WrongState    = Fault(diagnose.WrongState)    // "wrong-state": of NVRAM or of a file, after the boot
	MissingMarker = Fault(diagnose.MissingMarker) // "missing-marker": the outcome came before all else had
	NetworkBoot   = Fault(diagnose.NetworkBoot)   // "network-boot"
	Halted        = Fault(diagnose.Halted)        // "halted": the machine has stopped for good, with its power on
	FirmwareCrash = Fault(diagnose.FirmwareCrash) // "firmware-crash"
	SecureBootOff = Fault(diagnose.SecureBootOff) // "secure-boot-off": it was asked for, and the firmware does not enforce it
	NoWrites      = Fault(diagnose.NoWrites)      // "no-writes": a sweep has nothing to cut
	ConsoleFlood  = Fault(diagnose.ConsoleFlood)  // "console-flood"
	WrongFetch    = Fault(diagnose.WrongFetch)    // "wrong-fetch"
	WrongExit     = Fault(diagnose.WrongExit)     // "wrong-exit"
	WrongOutput   = Fault(diagnose.WrongOutput)   // "wrong-output"
	InitFailed    = Fault(diagnose.InitFailed)    // "guest-init": a guest's first process gave up
	DesktopFailed = Fault(diagnose.DesktopFailed) // "desktop"
	QEMUFailed    = Fault(diagnose.QEMUFailed)    // "qemu"

	LoginFailed    = Fault(diagnose.LoginFailed)    // "login": the machine did not let the user in
	ShellFailed    = Fault(diagnose.ShellFailed)    // "shell": there is none that can run commands, or it broke down
	UnitFailed     = Fault(diagnose.UnitFailed)     // "unit": one of systemd's has failed, or cannot start
	TransferFailed = Fault(diagnose.TransferFailed) // "transfer": a file could not be put or got
	WrongAnswer    = Fault(diagnose.WrongAnswer)    // "http": a server's answer is not as claimed
)

// A Failure says what went wrong and shows the evidence.
type Failure struct {
	// Boot counts from 1. It is zero outside a test block.
	Boot int `json:"boot,omitempty"`
	// Machine is the name of the one at fault, if it is one of several. The message then starts with it.
	Machine string       `json:"machine,omitempty"`
	Fault   Fault        `json:"fault"`
	Message string       `json:"message"`
	Lines   []SerialLine `json:"lines,omitempty"`
	// Missed are the requests that got no file.
	Missed []string `json:"missed,omitempty"`
	// Cause is the likely reason, if one is known.
	Cause string `json:"cause,omitempty"`
	// Cut, unless nil, is the power cut that the boot came after.
	Cut *Cut `json:"power_cut,omitempty"`
	// Screen is nil unless the step that failed waited for one.
	Screen *Screen `json:"screen,omitempty"`
}

func (f *Failure) Error() string {
	var b strings.Builder
	if f.Boot > 0 {
		fmt.Fprintf(&b, "boot %d: ", f.Boot)
	}
	b.WriteString(f.Message)
	for _, l := range f.Lines {
		fmt.Fprintf(&b, "\n%6s  %.300s", l.At, l.Text)
	}
	if f.Missed != nil {
		b.WriteString("\nrequests that got no file:\n  " + strings.Join(f.Missed[max(0, len(f.Missed)-30):], "\n  "))
	}
	b.WriteString(f.Screen.describe())
	if f.Cause != "" {
		b.WriteString("\ncause: " + f.Cause)
	}
	if f.Cut != nil {
		b.WriteString("\n" + f.Cut.String())
	}
	return b.String()
}

// exported returns an error as the API has it, in which a verdict is a [*Failure].
func exported(err error) error {
	if verdict := diagnose.FailureIn(diagnose.Classify(err)); verdict != nil {
		return failureOf(verdict)
	}
	return err
}

func failureOf(f *diagnose.Failure) *Failure {
	if f == nil {
		return nil
	}
	return &Failure{
		Machine: f.Machine, Fault: Fault(f.Fault), Message: f.Message,
		Lines: serialLines(f.Lines), Missed: f.Missed, Cause: f.Cause, Screen: screenOf(f.Screen),
	}
}

// failureIn returns the failure that an error holds, or nil.
func failureIn(err error) *Failure {
	failure, _ := errors.AsType[*Failure](err)
	return failure
}
