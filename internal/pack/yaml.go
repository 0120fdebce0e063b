package pack

import (
	"encoding/json"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/bootproof/bootproof/internal/rules/bootenv"
	"github.com/bootproof/bootproof/internal/suggest"
)

// field finds a key in any case, as a real server does. It takes a nil node too.
func field(n *yaml.Node, key string) (found *yaml.Node) {
	if n != nil && n.Alias != nil {
		n = n.Alias
	}
	for i := 0; n != nil && n.Kind == yaml.MappingNode && i+1 < len(n.Content); i += 2 {
		if strings.EqualFold(n.Content[i].Value, key) {
			found = n.Content[i+1]
		}
	}
	return found
}

// bookkeeping are keys that a server adds to all that it exports, or that describe an object.
var bookkeeping = []string{
	"id", "name", "description", "documentation", "meta", "errors", "available", "validated", "readonly", "bundle", "endpoint", "partial",
	"createdat", "createdby", "lastmodifiedat", "lastmodifiedby",
}

func decode[T any](f file, n *yaml.Node, to *T) error {
	f.tidy(n, reflect.TypeFor[T]())
	return n.Decode(to)
}

// tidy gives keys the spelling that the YAML library wants, and warns of those that t has no field for.
func (f file) tidy(n *yaml.Node, t reflect.Type) {
	if n.Alias != nil {
		n = n.Alias
	}
	if n.Kind == yaml.SequenceNode && t.Kind() == reflect.Slice {
		for _, item := range n.Content {
			f.tidy(item, t.Elem())
		}
	}
	if n.Kind != yaml.MappingNode || t == reflect.TypeFor[yaml.Node]() {
		return
	}
	for i := 0; i < len(n.Content); i += 2 {
		key, item := n.Content[i], n.Content[i+1]
		if t.Kind() == reflect.Map {
			f.tidy(item, t.Elem())
		} else if t.Kind() == reflect.Struct && key.Tag != "!!merge" {
			f.tidyField(n, key, item, t)
		}
	}
	keepLast(n)
}

func (f file) tidyField(object, key, item *yaml.Node, t reflect.Type) {
	written := key.Value
	key.Value = strings.ToLower(written)
	var known []string
	for field := range t.Fields() {
		if known = append(known, field.Name); strings.EqualFold(field.Name, written) {
			f.tidy(item, field.Type)
			return
		}
	}
	hint := suggest.Hint(written, known)
	if key.Value == "isosha256" && field(object, "sha256") == nil {
		key.Value, hint = "sha256", "; it is taken for Sha256 here, but a real server would check nothing"
	}
	if !slices.Contains(bookkeeping, key.Value) {
		f.Warn(fmt.Sprintf("%s:%d: unknown key %q%s", f.name, key.Line, written, strings.Split(hint, "; choose")[0]))
	}
}

// keepLast drops keys that come again, which a real server allows.
func keepLast(n *yaml.Node) {
	seen := map[string]bool{}
	for i := len(n.Content) - 2; i >= 0; i -= 2 {
		if key := n.Content[i].Value; seen[key] {
			n.Content = slices.Delete(n.Content, i, i+2)
		} else {
			seen[key] = true
		}
	}
}

// value returns a node as it would be after a trip through JSON.
func value(n *yaml.Node) (v bootenv.Value, err error) {
	if n.IsZero() {
		return nil, nil
	}
	forJSON(n)
	if err := n.Decode(&v); err != nil {
		return nil, err
	}
	text, err := json.Marshal(v)
	if err != nil {
		return nil, fmt.Errorf("line %d: %w", n.Line, err)
	}
	var plain bootenv.Value
	err = json.Unmarshal(text, &plain)
	return plain, err
}

// forJSON makes strings of keys and dates, and booleans of the words that are such in YAML 1.1, which a real server reads.
func forJSON(n *yaml.Node) {
	if word, ok := map[string]string{"yes": "true", "on": "true", "no": "false", "off": "false"}[strings.ToLower(n.Value)]; ok && n.Style == 0 && n.Tag == "!!str" {
		n.Tag, n.Value = "!!bool", word
	}
	if n.Tag == "!!timestamp" {
		n.Tag = "!!str"
	}
	for i, child := range n.Content {
		if n.Kind != yaml.MappingNode || i%2 == 1 {
			forJSON(child)
		} else if child.Tag != "!!merge" {
			child.Tag = "!!str"
		}
	}
	if n.Kind == yaml.MappingNode {
		keepLast(n)
	}
}

var jsonEscape = regexp.MustCompile(`\\u[dD][89abAB]..\\u[dD][c-fC-F]..|\\.`)

// withoutSurrogates spells out the escapes that JSON has and the YAML library does not.
func withoutSurrogates(text []byte) []byte {
	if !json.Valid(text) {
		return text
	}
	return jsonEscape.ReplaceAllFunc(text, func(escape []byte) []byte {
		var character string
		if len(escape) == 2 && escape[1] != '/' || json.Unmarshal(fmt.Appendf(nil, `"%s"`, escape), &character) != nil {
			return escape
		}
		return []byte(character)
	})
}
