package specs

import (
	"errors"
	"path"
	"path/filepath"

	"github.com/bootproof/bootproof/internal/rules/bounds"
	"github.com/bootproof/bootproof/internal/rules/operand"
)

// A Put is a file to write in a running machine.
type Put struct {
	Path string
	// From is a Path or an Artifact. If it is zero, the file has Content.
	From    Input
	Content string
	// Mode is nil for the guest's default, or 0755 if From is a program.
	Mode *uint16
}

// A Get is a file to copy out of a running machine.
type Get struct {
	Path string
	// To is where it goes. In a spec, that is within the test's folder.
	To string
}

// A Port is one that a guest must listen on.
type Port struct {
	Number   int
	Protocol Protocol
}

// A Protocol is that of a port.
type Protocol string

// The protocols.
const (
	TCP Protocol = "tcp"
	UDP Protocol = "udp"
)

func decodeRunStep(_ *Test, b *body, a *Action) {
	need(b, "exec", asValue)
	a.Run = decodeRun(b, new(0))
	a.Retry, _ = lookup(b, "retry", asTimeout)
	b.atMostOne("outcome", "retry")
}

func decodePut(_ *Test, b *body, a *Action) {
	b.exactlyOne("from", "content")
	a.Put = &Put{Path: b.operand("path", operand.GuestFile), From: b.input("from", aFile)}
	if a.Put.From.isFetched() {
		a.Put.From = Input{Artifact: b.l.download(b, a.Put.From)}
	}
	a.Put.Content, _ = lookup(b, "content", asString)
	a.Put.Mode, _ = lookup(b, "mode", asMode)
}

func decodeGet(_ *Test, b *body, a *Action) {
	a.Get = &Get{Path: b.operand("path", operand.GuestFile)}
	a.Get.To = get(b, "to", parsed(localName), path.Base(a.Get.Path))
}

func localName(name string) (string, error) {
	if !filepath.IsLocal(name) || filepath.Clean(name) == "." {
		return "", errors.New(`want a name like "access.log", which is within out/files/TEST`)
	}
	return name, nil
}

func decodeUnit(_ *Test, b *body, a *Action) { a.Unit = b.operand("name", operand.Unit) }

func decodePort(_ *Test, b *body, a *Action) {
	a.Port = &Port{Number: need(b, "number", within(bounds.Port)), Protocol: get(b, "protocol", oneOf(TCP, UDP), TCP)}
}

// operand returns the label of a step, or the argument that takes its place with an expression.
func (b *body) operand(argument string, check func(string) error) string {
	label := b.syntax.Labels[0]
	if err := check(label); err != nil && b.isNull(argument) {
		b.failBlock("%v", err)
	}
	return get(b, argument, parsed(func(text string) (string, error) { return text, check(text) }), label)
}
