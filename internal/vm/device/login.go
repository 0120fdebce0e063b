package device

import (
	"context"
	"net"

	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/specs"
)

// A Login is how commands get into a machine.
type Login struct {
	User string `json:"user"`
	// Password is not in a bundle.
	Password string `json:"-"`
}

func addLogin(a *assembly, m *specs.Machine) error {
	if l := m.Login; l != nil {
		a.add(&Login{User: l.User, Password: l.Password})
	}
	return nil
}

// Attach implements [vm.Device]. QEMU has no part in a login.
func (*Login) Attach(*vm.Launch) error { return nil }

// NewShell returns the way to run commands in a machine that is on, until its next reset.
func NewShell(m *vm.Machine) (shell.Shell, error) {
	login := vm.Find[*Login](m)
	if login == nil {
		return shell.NewConsole(m.Terminal(), nil), nil
	}
	return shell.NewConsole(m.Terminal(), &shell.Account{User: login.User, Password: login.Password}), nil
}

// A Reachable device is a network card by which the host can connect to the guest.
type Reachable interface {
	vm.Device
	// Dialer returns a function that connects to a TCP port of a machine that is on. Any goroutine may use it until the next reset.
	Dialer(*vm.Machine) func(ctx context.Context, port int) (net.Conn, error)
}
