package specs

import (
	"errors"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/rules/bounds"
	"github.com/bootproof/bootproof/internal/sshkey"
	"github.com/bootproof/bootproof/internal/userfile"
)

// DefaultSSHPort is that of a login which names none.
const DefaultSSHPort = 22

// A Login is how the steps of a test get into a machine.
type Login struct {
	User, Password string
	// Via is empty for the console.
	Via LoginWay
	// Key is the text of a private key for SSH. If it is encrypted, Password is its passphrase.
	Key string
	// Port is the SSH server's in the guest. Zero means the usual one.
	Port int
}

// A LoginWay is how a login reaches the machine.
type LoginWay string

// The ways.
const (
	ViaConsole LoginWay = "console"
	ViaSSH     LoginWay = "ssh"
)

// decodeLogin comes after the machine's networks have been read. No error quotes a password or a key.
func (m *Machine) decodeLogin(machine *body) {
	machine.readOptional("login", func(b *body) {
		l := &Login{User: need(b, "user", asLine), Password: get(b, "password", parsed(checkPassword), ""), Via: ViaConsole}
		m.Login = l
		if b.has("key") {
			l.Via = ViaSSH
		}
		l.Via = get(b, "via", oneOf(ViaConsole, ViaSSH), l.Via)
		l.Port, _ = lookup(b, "port", within(bounds.Port))
		l.Key, _ = lookup(b, "key", b.asPrivateKey)
		b.onlyWith(l.Via == ViaSSH || b.failed("via"), `via = "ssh"`, "key", "port")

		if l.Key != "" && !b.failed("password") {
			if _, _, err := sshkey.Parse(l.Key, l.Password); err != nil {
				b.fail("key", "%v", err)
			}
		}
		if l.Via == ViaSSH && !machine.hasBlock("network", "nic") {
			b.failBlock("a login by SSH needs a network card; add network {} to the machine")
		}
	})
}

// hasBlock reports whether a block of any of some types is written in this one.
func (b *body) hasBlock(types ...string) bool {
	for _, block := range b.syntax.Body.Blocks {
		if slices.Contains(types, block.Type) {
			return true
		}
	}
	return false
}

// checkPassword drops the line end that a password from a file has.
func checkPassword(password string) (string, error) {
	password = strings.TrimRight(password, "\r\n")
	if strings.ContainsFunc(password, unicode.IsControl) || !utf8.ValidString(password) {
		return "", errors.New("it must be one line of text, with no control characters")
	}
	return password, nil
}

// asPrivateKey takes a key's text, or the path of its file.
func (b *body) asPrivateKey(v cty.Value) (string, error) {
	const longestPath = 200 // anything longer may be a key that has lost its line ends
	text, err := asString(v)
	if err != nil || strings.Contains(text, "\n") || strings.Contains(text, "PRIVATE KEY") || sshkey.IsPublic(text) {
		return text, err
	}
	path, err := b.pathTo(aFile)(v)
	if err != nil && len(text) > longestPath {
		return "", errors.New("want the text of a private key, or the path of its file")
	}
	if err != nil {
		return "", err
	}
	key, err := userfile.ReadAll(path, limits.Text)
	if err == nil && len(key) == 0 {
		err = errors.New("the file is empty")
	}
	return string(key), err
}
