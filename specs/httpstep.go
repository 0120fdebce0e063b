package specs

import (
	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/rules/bounds"
	"github.com/bootproof/bootproof/internal/rules/operand"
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

func decodeHTTP(_ *Test, b *body, a *Action) {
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
}

// asBodyMarker is asMarker for text that does not go through a console, and so may have any character.
func asBodyMarker(v cty.Value) (Marker, error) {
	if text := knownText(v); text != "" {
		return Marker{Text: text}, nil
	}
	return asMarker(v)
}
