package device

import (
	"context"
	"net"
	"regexp"
	"slices"
	"time"

	"github.com/bootproof/bootproof/internal/rules/bounds"
	"github.com/bootproof/bootproof/internal/secret"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/specs"
)

// A Login is how commands get into a machine.
type Login struct {
	User string `json:"user"`
	// A bundle has placeholders for the Password and the Key.
	Password string `json:"password,omitempty"`
	Key      string `json:"key,omitempty"`
	// SSHPort is zero for a login on the console.
	SSHPort int `json:"ssh_port,omitempty"`
}

func addLogin(a *assembly, m *specs.Machine) error {
	l := m.Login
	if l == nil {
		return nil
	}
	d := &Login{User: l.User, Password: l.Password, Key: l.Key}
	if l.Via == specs.ViaSSH {
		d.SSHPort = l.Port
		if d.SSHPort == 0 {
			d.SSHPort = specs.DefaultSSHPort
		}
	}
	a.add(d)
	return nil
}

// Attach implements [vm.Device]. QEMU has no part in a login.
func (*Login) Attach(*vm.Launch) error { return nil }

// Vet implements [vm.Vetted].
func (l *Login) Vet(v *vm.Vetting) {
	v.Require(l.SSHPort >= 0 && l.SSHPort <= bounds.Port.Max, "SSH port")
}

func (l *Login) secrets(machine string) []secret.Secret {
	return []secret.Secret{secret.New(machine+".password", l.Password), secret.New(machine+".key", l.Key)}
}

// NewShell returns the way to run commands in a machine that is on, until its next reset.
func NewShell(m *vm.Machine) (shell.Shell, error) {
	login := vm.Find[*Login](m)
	if login == nil {
		return shell.NewConsole(m.Terminal(), nil), nil
	}
	account := shell.Account{User: login.User, Password: login.Password}
	if login.SSHPort == 0 {
		return shell.NewConsole(m.Terminal(), &account), nil
	}

	dial, err := Dialer(m)
	if err != nil {
		return nil, err
	}
	return shell.NewSSH(shell.SSHOptions{
		Account:  account,
		Key:      login.Key,
		Dial:     func(ctx context.Context) (net.Conn, error) { return dial(ctx, login.SSHPort) },
		Patience: patienceWithRefusals(m),
	})
}

var cloudInitEnd = regexp.MustCompile(`Cloud-init v\. \S+ finished`)

// patienceWithRefusals returns a function that says for how long a machine may refuse a login that is good.
// cloud-init may make a user or set a password well after the SSH server has started.
func patienceWithRefusals(m *vm.Machine) func() time.Duration {
	const usual, forCloudInit = 3 * time.Second, 90 * time.Second
	hasCloudInit, terminal := vm.Find[*CloudInit](m) != nil, m.Terminal()
	isEnd := func(line console.Line) bool { return cloudInitEnd.MatchString(line.Text) }
	return func() time.Duration {
		if hasCloudInit && !slices.ContainsFunc(console.Lines(terminal.SinceTyping()), isEnd) {
			return forCloudInit
		}
		return usual
	}
}
