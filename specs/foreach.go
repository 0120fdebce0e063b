package specs

import (
	"regexp"

	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"
	"golang.org/x/text/unicode/norm"

	"github.com/bootproof/bootproof/internal/limits"
)

// Names become file names, so they are kept to what is safe in one.
var (
	nameSyntax   = regexp.MustCompile(`^[\pL\pN_][\pL\pN_.+-]*$`)
	unsafeInName = regexp.MustCompile(`[^\pL\pN_.+-]`)
)

func (l *loader) checkName(block *hclsyntax.Block) {
	if name := block.Labels[0]; !nameSyntax.MatchString(name) || len(name) > 100 {
		l.fail(block.LabelRanges[0], "%q cannot name a %s: use up to 100 letters, digits and _ . + -, starting with a letter or digit",
			block.Labels[0], block.Type)
	}
}

func (l *loader) checkLabels(block *hclsyntax.Block, want int) bool {
	switch {
	case len(block.Labels) == want:
		return true
	case want == 0:
		l.fail(block.DefRange(), "%s takes no label: write %[1]s { ... }", block.Type)
	default:
		l.fail(block.DefRange(), `%s takes one label: write %[1]s "..." { ... }`, block.Type)
	}
	return false
}

// expand returns a block's instances, and whether they could be known.
// A list keeps its order; a map or a set is in the order of its keys.
func (l *loader) expand(block *hclsyntax.Block, parent *body) (bodies []*body, known bool) {
	if l.evaluator.spend(stepsPerBlock) != nil {
		l.reportExcess(block.DefRange())
		return nil, false
	}
	plain := l.newBody(block, parent)
	attr := block.Body.Attributes["for_each"]
	collection := plain.value("for_each")
	if collection.IsNull() || !collection.IsWhollyKnown() {
		if attr != nil {
			return nil, plain.isNull("for_each")
		}
		return []*body{plain}, true
	}
	if !collection.CanIterateElements() {
		plain.fail("for_each", "want a list, a set or a map, not %s", collection.Type().FriendlyName())
		return nil, false
	}
	if l.blocks += collection.LengthInt(); l.blocks > limits.Blocks {
		plain.fail("for_each", "the spec is over the limit of %d blocks", limits.Blocks)
		return nil, false
	}
	byKey := collection.Type().IsMapType() || collection.Type().IsObjectType()
	seen := map[string]bool{}
	for key, value := range collection.Elements() {
		if !byKey {
			key, _ = l.evaluator.spellings.spell(value)
		}
		name, err := keyName(key)
		if err != nil {
			plain.fail("for_each", "the items of a list must be strings, numbers or blocks; give others names in a map")
			return nil, false
		}
		if seen[name] {
			plain.fail("for_each", "%q occurs twice", name)
			continue
		}
		seen[name] = true

		b := l.newBody(block, parent)
		b.asked["for_each"], b.key = true, name
		b.each = new(cty.ObjectVal(map[string]cty.Value{"key": textValue(name), "value": value}))
		// A letter and its accent are composed, so that they stay in the name.
		b.Name += "-" + unsafeInName.ReplaceAllString(norm.NFC.String(name), "_")
		bodies = append(bodies, b)
	}
	return bodies, true
}

func keyName(key cty.Value) (string, error) {
	if t := key.Type(); t.IsObjectType() && t.HasAttribute("address") && t.HasAttribute("name") {
		key = key.GetAttr("name")
	}
	return asString(key)
}

// gather returns what expressions see of a block: its attributes, or under for_each, those of each key.
func gather(block *hclsyntax.Block, instances []*body, attributes func(*body) map[string]cty.Value) cty.Value {
	if block.Body.Attributes["for_each"] == nil {
		return cty.ObjectVal(attributes(instances[0]))
	}
	byKey := map[string]cty.Value{}
	for _, b := range instances {
		byKey[escape(b.key)] = cty.ObjectVal(attributes(b))
	}
	return cty.ObjectVal(byKey)
}
