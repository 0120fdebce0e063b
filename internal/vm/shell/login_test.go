package shell

import (
	"errors"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

// getty lets in "ann" with her password, "open" with none, and "ghost" to no shell. The password of "old" has expired.
const getty = `while printf 'box login: ' && read -r name; do
	[ "$name" ] || continue
	[ "$name" = open ] && exec sh -i
	stty -echo; printf 'Password: '; read -r password; stty echo; echo
	case $name:$password in
	'ann:open sesame') echo 'Last login: never'; PS1='(odd) ' exec sh -i ;;
	ghost:*) echo 'Cannot execute /bin/none' ;;
	old:*) printf 'New password: '; read -r password ;;
	*) echo 'Login incorrect' ;;
	esac
done`

func TestLoginReachesAShell(t *testing.T) {
	for name, c := range map[string]struct {
		program string
		account *Account
	}{
		"with a password":      {getty, &Account{User: "ann", Password: "open sesame"}},
		"with none":            {getty, &Account{User: "open"}},
		"that is automatic":    {"echo 'box login: root (automatic login)'; exec sh -i", nil},
		"that has been done":   {"exec sh -i", &Account{User: "ann", Password: "open sesame"}},
		"that waits for Enter": {"echo 'Please press Enter.'; read -r line; exec sh -i", nil},
		"with no prompt":       {"PS1= exec sh -i", nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			terminal := startTerminal(t, "", "sh", "-c", c.program)
			shell := NewConsole(terminal, c.account)
			fixtures.Check(t, shell.Open(patiently(t)))
			trial{exec: "echo in", stdout: "in\n"}.check(t, shell)
			if strings.Contains(terminal.text(), "sesame") {
				t.Errorf("the console shows the password:\n%s", terminal.text())
			}
		})
	}
}

func TestLoginFailsByName(t *testing.T) {
	for want, c := range map[string]struct {
		program   string
		account   *Account
		isRefusal bool
	}{
		`refused the password of "ann"`:   {getty, &Account{User: "ann", Password: "wrong"}, true},
		"has no login block":              {getty, nil, true},
		"another password: New password:": {getty, &Account{User: "old"}, true},
		"may have no shell":               {getty, &Account{User: "ghost"}, false},
		`">>>" on the console is not`:     {"while printf '>>> ' && read -r line; do echo what; done", nil, false},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			err := NewConsole(startTerminal(t, "", "sh", "-c", c.program), c.account).Open(patiently(t))
			if err == nil || !strings.Contains(err.Error(), want) || errors.As(err, new(*LoginError)) != c.isRefusal {
				t.Errorf("got %v", err)
			}
		})
	}
}
