package grub

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// maxMenuDepth is how deep menus may lead to other menus.
const maxMenuDepth = 16

var entryOptions = []option{
	{"class", 0, needsArgument},
	{"users", 0, needsArgument},
	{"hotkey", 0, needsArgument},
	{"id", 0, needsArgument},
	{"unrestricted", 0, noArgument},
}

func (s *shell) menuentry(c call) status {
	p := parseOptions(c.args, entryOptions)
	if c.block == nil || len(p.operands) == 0 {
		s.doubtAll(c.unknownResult())
		return badArgument
	}
	title := p.operands[0]
	isRestricted := !p.has("unrestricted")
	if p.has("users") { // Red Hat's scripts pass a variable, which is empty for an entry that is open to all
		isRestricted = p.value("users") != "" || !s.Image.RedHat
	}
	s.addItem(item{
		id: cmp.Or(p.value("id"), title), title: title, place: c.place,
		args: p.operands, body: c.block, isSubmenu: c.name == "submenu", isRestricted: isRestricted, doubt: c.doubt,
	})
	return succeeded
}

func (s *shell) addItem(it item) {
	s.entries++
	if s.entries > maxEntries {
		s.giveUp(fmt.Sprintf("the script makes more than %d entries", maxEntries))
		return
	}
	it.numberDoubt = s.menuDoubt
	s.menu = append(s.menu, it)
}

// outcome fills in what has come of the commands that have just run. If they show a menu, it tries each entry of that.
func (s *shell) outcome(e *Entry, showsMenu bool, depth int) *Entry {
	if showsMenu && depth == maxMenuDepth {
		showsMenu = false
		s.doubtAll("its menus nest too deep to follow")
	}
	e.Problems, e.Leaves = s.problems, s.end == left
	e.Doubt = cmp.Or(s.doubt, s.gaveUp, e.Doubt)
	switch {
	case showsMenu:
		e.Menu = s.tryMenu(depth)
	case depth > 0 || s.end == booted || statusOfFile(s.boot.Program).code != 0:
		e.Boot = s.boot
		e.Doubt = cmp.Or(e.Doubt, s.boot.Doubt)
	}
	if !showsMenu && e.Boot.Loader == "" {
		e.Doubt = cmp.Or(e.Doubt, s.menuDoubt, s.boot.Doubt)
	}
	return e
}

func (s *shell) tryMenu(depth int) *Menu {
	s.flow, s.problems, s.boot = flow{}, nil, Boot{}
	m := &Menu{Doubt: s.menuDoubt}
	chosen := s.chooseDefault(m)
	timeout := s.variables["timeout"]
	_, _, hasTimeout := leadingNumber(timeout.value)
	m.Waits = !hasTimeout && timeout.doubt == ""
	fallbacks := s.fallbacks()

	// The default goes first, so that other entries cannot use up the work that it needs.
	items := s.menu
	m.Entries = make([]*Entry, len(items))
	m.Default = s.try(items[chosen], depth)
	m.Entries[chosen] = m.Default
	for i, it := range items {
		if i != chosen {
			m.Entries[i] = s.try(it, depth)
		}
	}
	for _, i := range fallbacks {
		m.Fallbacks = append(m.Fallbacks, m.Entries[i])
	}
	return m
}

// try runs an entry, and then undoes that.
func (s *shell) try(it item, depth int) *Entry {
	e := &Entry{ID: it.id, Title: it.title, Place: it.place, Snippet: it.snippet, Doubt: it.doubt}
	if s.gaveUp != "" {
		e.Doubt = s.gaveUp
		return e
	}
	superusers, hasSuperusers := s.variables["superusers"]
	e.NeedsPassword = it.isRestricted && hasSuperusers && superusers.doubt == ""
	before := s.state
	s.state = s.copyState()
	defer func() { s.state = before }()

	wanted := s.variables["default"]
	if it.isSubmenu {
		s.openContext()
		s.set("timeout", "0", "")
	}
	s.menu, s.menuDoubt = nil, ""
	_, inner := cutChoice(wanted.value)
	s.set("default", inner, wanted.doubt)
	chosen := strings.ReplaceAll(it.id, ">", ">>")
	if outer := s.variables["chosen"].value; outer != "" {
		chosen = outer + ">" + chosen
	}
	s.variables["chosen"] = variable{value: chosen, exported: true}

	s.scope, s.problems = scope{args: it.args, inEntry: true}, slices.Clone(it.problems)
	s.runAll(it.body)
	isOpenSubmenu := it.isSubmenu && s.end == running && len(s.menu) > 0 && s.boot.Loader == ""
	return s.outcome(e, s.end == menuShown || isOpenSubmenu, depth+1)
}

// cutChoice cuts "a>b>c" into "a", which is for this menu, and "b>c". In a name, ">>" stands for ">".
func cutChoice(choice string) (first, rest string) {
	var name strings.Builder
	for i := 0; i < len(choice); i++ {
		if strings.HasPrefix(choice[i:], ">>") {
			i++
		} else if choice[i] == '>' {
			return name.String(), choice[i+1:]
		}
		name.WriteByte(choice[i])
	}
	return name.String(), ""
}

// numberOf returns the number of the item that a choice means, or -1.
// GRUB takes any choice that starts with a digit for a number. Red Hat's first looks for an id, and then for a title.
func (s *shell) numberOf(choice string) int {
	s.spend(len(s.menu) * (1 + len(choice)))
	name, _ := cutChoice(choice)
	number, rest, isNumber := leadingNumber(name)
	hasID := func(it item) bool { return it.id == name }
	hasTitle := func(it item) bool { return it.title == name }
	if s.Image.RedHat {
		for _, matches := range []func(item) bool{hasID, hasTitle} {
			if i := slices.IndexFunc(s.menu, matches); i >= 0 {
				return i
			}
		}
		isNumber = isNumber && rest == ""
	}
	switch {
	case !isNumber:
		return slices.IndexFunc(s.menu, func(it item) bool { return hasID(it) || hasTitle(it) })
	case number < int64(len(s.menu)):
		return int(number)
	}
	return -1
}

// chooseDefault returns the number of a menu's default, and notes why that is the one.
func (s *shell) chooseDefault(m *Menu) int {
	wanted := s.variables["default"]
	name, inner := cutChoice(wanted.value)
	i := s.numberOf(wanted.value)
	switch {
	case wanted.value == "":
		i, m.Reason = 0, "it is first in the menu, and grub.cfg names no default"
	case i < 0:
		i, m.Reason = 0, fmt.Sprintf("it is first in the menu, and the default %q names no entry", wanted.value)
		m.Unmatched, m.DefaultDoubt = wanted.value, s.menuDoubt
	case wanted.value == s.loadedChoices["next_entry"]:
		m.Reason = "grubenv has it as next_entry, for one boot"
	case wanted.value == s.loadedChoices["saved_entry"]:
		m.Reason = "grubenv has it as saved_entry"
	default:
		m.Reason = "grub.cfg sets it as the default"
	}

	it := s.menu[i]
	m.DefaultDoubt = cmp.Or(wanted.doubt, m.DefaultDoubt, it.doubt)
	isByNumber := name != it.id && name != it.title
	if isByNumber {
		m.DefaultDoubt = cmp.Or(m.DefaultDoubt, it.numberDoubt)
	}
	if isByNumber && inner != "" && s.Image.RedHat && s.Image.Modules != nil {
		m.DefaultDoubt = cmp.Or(m.DefaultDoubt, "some of Red Hat's versions of GRUB cannot choose a submenu by its number")
	}
	return i
}

// fallbacks returns the numbers of the items that the variable fallback names. Only Red Hat's GRUB takes ids there.
func (s *shell) fallbacks() (numbers []int) {
	for choice := range strings.FieldsSeq(s.variables["fallback"].value) {
		_, _, isNumber := leadingNumber(choice)
		i := s.numberOf(choice)
		if i < 0 || !isNumber && !s.Image.RedHat || s.gaveUp != "" {
			break
		}
		numbers = append(numbers, i)
	}
	return numbers
}
