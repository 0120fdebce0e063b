package lab

import (
	"io"

	"github.com/bootproof/bootproof/internal/secret"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// maskedLog takes note of a machine's passwords and keys, and returns a log that has none of the lab's.
func (l *Lab) maskedLog(state vm.State, log io.Writer) *secret.Writer {
	l.Passwords.Add(device.Secrets(state)...)
	return l.Passwords.Writer(log)
}

// HandOver is for when a person is about to type on the console. The log then holds nothing back.
func (m *Machine) HandOver() { m.log.StopHolding() }

// masked returns an error after it has masked the passwords and keys in its failure, if it has one.
func (l *Lab) masked(err error) error {
	failure, mask := diagnose.FailureIn(err), l.Passwords.Mask()
	if failure == nil || mask.IsZero() {
		return err
	}
	secret.MaskFields(failure, mask.Message, "Machine")
	return err
}
