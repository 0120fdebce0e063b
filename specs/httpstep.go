package specs

import (
	"slices"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/rules/bounds"
	"github.com/bootproof/bootproof/internal/rules/operand"
	"github.com/bootproof/bootproof/internal/suggest"
)

// An HTTP step is a GET request from the host to the port of one of the machine's forwards.
type HTTP struct {
	// Forward is the name of that.
	Forward string
	// Path may have a query.
	Path   string
	Status int
	// Contains must all be in the body, in any order.
	Contains []Marker
}

func decodeHTTP(t *Test, b *body, a *Action) {
	checkPath := parsed(func(path string) (string, error) { return path, operand.URLPath(path) })
	a.HTTP = &HTTP{
		Forward: b.operand("forward", func(string) error { return nil }),
		Path:    get(b, "path", checkPath, "/"),
		Status:  b.number("status", bounds.HTTPStatus),
	}
	if b.value("contains").Type() == cty.String {
		a.HTTP.Contains = []Marker{need(b, "contains", asBodyMarker)}
	} else {
		a.HTTP.Contains = list(b, "contains", asBodyMarker)
	}
	a.Retry, _ = lookup(b, "retry", asTimeout)

	request := a.HTTP
	b.l.later(func() {
		if m := t.machineOf(request); m != nil && !b.failed("forward") {
			m.checkForward(b, request.Forward)
		}
	})
}

// machineOf returns the machine that one of the test's requests goes to, or nil if that has an error.
func (t *Test) machineOf(request *HTTP) *Machine {
	for _, boot := range t.Boots {
		hasIt := slices.ContainsFunc(boot.Actions, func(a Action) bool { return a.HTTP == request })
		if hasIt && t.Machines != nil {
			return boot.On
		}
	}
	return t.Machine
}

func (m *Machine) checkForward(b *body, name string) {
	var names []string
	if m.Network != nil {
		for _, f := range m.Network.Forwards {
			names = append(names, f.Name)
		}
	}
	switch {
	case names == nil:
		b.failBlock("%s has no forward; give its network a block like forward %q { guest = 80 }", m.Address(), name)
	case !slices.Contains(names, name):
		b.failBlock("%s has no forward %q%s", m.Address(), name, suggest.Hint(name, names))
	}
}

// asBodyMarker is asMarker for text that does not go through a console, and so may have any character.
func asBodyMarker(v cty.Value) (Marker, error) {
	if text := knownText(v); text != "" {
		return Marker{Text: text}, nil
	}
	return asMarker(v)
}
