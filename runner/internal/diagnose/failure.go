// Package diagnose knows the texts that mean a fault, and finds their causes.
package diagnose

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/guestvm"
	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/specs"
)

// A Fault names why a boot failed.
type Fault string

// The faults that are outcomes which no one asked for.
const (
	PowerOff            = Fault(specs.PowerOff)
	Reboot              = Fault(specs.Reboot)
	Panic               = Fault(specs.Panic)
	NoBootDevice        = Fault(specs.NoBootDevice)
	UEFIShell           = Fault(specs.UEFIShell)
	EmergencyShell      = Fault(specs.EmergencyShell)
	SecureBootViolation = Fault(specs.SecureBootViolation)
)

// The other faults. Package runner says what each means.
const (
	Timeout       Fault = "timeout"
	TooSlow       Fault = "too-slow"
	Rejected      Fault = "rejected"
	WrongDrive    Fault = "wrong-drive"
	WrongOrder    Fault = "wrong-order"
	WrongEntry    Fault = "wrong-entry"
	UnknownEntry  Fault = "unknown-entry"
	WrongState    Fault = "wrong-state"
	MissingMarker Fault = "missing-marker"
	NetworkBoot   Fault = "network-boot"
	Halted        Fault = "halted"
	FirmwareCrash Fault = "firmware-crash"
	SecureBootOff Fault = "secure-boot-off"
	NoWrites      Fault = "no-writes"
	ConsoleFlood  Fault = "console-flood"
	WrongFetch    Fault = "wrong-fetch"
	WrongExit     Fault = "wrong-exit"
	WrongOutput   Fault = "wrong-output"
	InitFailed    Fault = "guest-init"
	DesktopFailed Fault = "desktop"
	QEMUFailed    Fault = "qemu"

	LoginFailed    Fault = "login"
	ShellFailed    Fault = "shell"
	UnitFailed     Fault = "unit"
	TransferFailed Fault = "transfer"
	WrongAnswer    Fault = "http"
)

// A Failure is a verdict against a machine, with the evidence. Any other error means that the test could not run.
type Failure struct {
	// Boot counts from 1. It is zero outside a test block.
	Boot int
	// Machine is the name of the one at fault, if it is in a group.
	Machine string
	Fault   Fault
	Message string
	Lines   []console.Line
	// Missed are the requests that got no file.
	Missed []string
	// Cause is the likely reason, if one is known.
	Cause string
	// Screen is nil unless the step waited for one.
	Screen *Screen
}

func (f *Failure) Error() string { return f.Message }

// Failf returns a failure with no evidence yet.
func Failf(fault Fault, format string, args ...any) *Failure {
	return &Failure{Fault: fault, Message: textfile.Printable(fmt.Sprintf(format, args...))}
}

// FailureIn returns the failure that an error holds, or nil.
func FailureIn(err error) *Failure {
	failure, _ := errors.AsType[*Failure](err)
	return failure
}

// Classify turns an error of a machine's into a [*Failure], if it is a verdict. It returns any other as it is.
func Classify(err error) error {
	if err == nil || FailureIn(err) != nil {
		return err
	}
	if death, ok := errors.AsType[*guestvm.Death](err); ok {
		return ofDeath(death)
	}
	if refusal, ok := errors.AsType[*vm.QEMUError](err); ok {
		return ofQEMU(refusal)
	}
	if refusal, ok := errors.AsType[*guestvm.DesktopError](err); ok {
		return Failf(DesktopFailed, "%v", refusal)
	}
	if refusal, ok := errors.AsType[*shell.LoginError](err); ok {
		return Failf(LoginFailed, "%v", refusal)
	}
	if broken, ok := errors.AsType[*shell.Error](err); ok {
		return Failf(ShellFailed, "%v", broken)
	}
	if errors.Is(err, vm.ErrSlowStart) {
		return Failf(Timeout, "%v", vm.ErrSlowStart)
	}
	return err
}

var takenPort = regexp.MustCompile(`host forwarding rule 'tcp:127\.0\.0\.1:(\d+)-`)

func ofQEMU(err *vm.QEMUError) *Failure {
	f := Failf(QEMUFailed, "%v", err)
	if match := takenPort.FindStringSubmatch(f.Message); match != nil {
		f.Cause = fmt.Sprintf("port %s on the host's loopback is taken or not yours to use; without host, a forward gets a free one", match[1])
	}
	return f
}
