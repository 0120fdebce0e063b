package grub

import (
	"cmp"
	"strings"

	"github.com/bootproof/bootproof/internal/tree"
)

// A condition is the rest of the arguments of test.
type condition struct {
	*shell
	call
	// unknown is set if the result depends on something that is not known.
	unknown string
}

func (s *shell) test(c call) status {
	if n := len(c.args); n > 0 && c.args[n-1] == "]" {
		c.args = c.args[:n-1]
	}
	t := condition{shell: s, call: c, unknown: c.doubt}
	holds := t.expression(0)
	return statusOf(holds, t.unknown)
}

// expression reads up to a closing parenthesis. Tests that follow each other must all hold, with or without -a.
func (t *condition) expression(depth int) bool {
	anyHeld, allHold, inverted := false, true, false
	for len(t.args) > 0 {
		holds, isTest := t.comparison()
		if !isTest {
			holds, isTest = t.unary()
		}
		if !isTest {
			arg := t.args[0]
			t.args = t.args[1:]
			switch {
			case arg == ")":
				return anyHeld || allHold
			case arg == "!":
				inverted = !inverted
				continue
			case arg == "-a":
				continue
			case arg == "-o":
				anyHeld, allHold = anyHeld || allHold, true
				continue
			case arg == "(" && depth < maxNesting:
				holds = t.expression(depth + 1)
			default:
				holds = arg != ""
			}
		}
		allHold = allHold && holds != inverted
		inverted = false
	}
	return anyHeld || allHold
}

// comparison reads a test of three arguments, if one is next.
func (t *condition) comparison() (holds, isTest bool) {
	if len(t.args) < 3 {
		return false, false
	}
	a, operator, b := t.args[0], t.args[1], t.args[2]
	switch operator {
	case "=", "==":
		holds = a == b
	case "!=":
		holds = a != b
	case "<":
		holds = a < b
	case "<=":
		holds = a <= b
	case ">":
		holds = a > b
	case ">=":
		holds = a >= b
	case "-eq":
		holds = signedNumber(a) == signedNumber(b)
	case "-ne":
		holds = signedNumber(a) != signedNumber(b)
	case "-lt":
		holds = signedNumber(a) < signedNumber(b)
	case "-le":
		holds = signedNumber(a) <= signedNumber(b)
	case "-gt":
		holds = signedNumber(a) > signedNumber(b)
	case "-ge":
		holds = signedNumber(a) >= signedNumber(b)
	case "-plt", "-pgt":
		t.unknown = cmp.Or(t.unknown, t.unknownResult())
	default:
		if !strings.HasPrefix(operator, "-nt") && !strings.HasPrefix(operator, "-ot") {
			return false, false
		}
		holds = t.compareAges(a, operator, b)
	}
	t.args = t.args[3:]
	return holds, true
}

// compareAges runs -nt or -ot, after which may stand seconds to add to the first file's time.
func (t *condition) compareAges(a, operator, b string) bool {
	first, second := t.node(a), t.node(b)
	wantsNewer := strings.HasPrefix(operator, "-nt")
	if first == nil || second == nil {
		return first != second && wantsNewer == (first != nil)
	}
	lead := first.Time + signedNumber(operator[len("-nt"):]) - second.Time
	return lead != 0 && wantsNewer == (lead > 0)
}

// unary reads a test of two arguments, if one is next.
func (t *condition) unary() (holds, isTest bool) {
	if len(t.args) < 2 {
		return false, false
	}
	operand := t.args[1]
	switch t.args[0] {
	case "-n":
		holds = operand != ""
	case "-z":
		holds = operand == ""
	case "-e":
		holds = t.node(operand) != nil
	case "-d":
		n := t.node(operand)
		holds = n != nil && n.Kind == tree.Dir
	case "-f":
		n := t.node(operand)
		holds = n != nil && n.Kind != tree.Dir
	case "-s":
		n := t.node(operand)
		holds = n != nil && n.Kind == tree.File && n.Content.Size() > 0
	default:
		return false, false
	}
	t.args = t.args[2:]
	return holds, true
}

// node looks for a file. Unlike other commands, test takes a name with no slash to be in the device's root folder.
func (t *condition) node(name string) *tree.Node {
	if !strings.ContainsAny(name, "/()") {
		name = "/" + name
	}
	f := t.find(name, "")
	t.unknown = cmp.Or(t.unknown, f.Unread, f.Doubt)
	return f.Node
}
