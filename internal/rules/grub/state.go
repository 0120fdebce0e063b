package grub

import (
	"cmp"
	"maps"
	"slices"
)

type variable struct {
	value    string
	exported bool
	doubt    string
}

// A status is what a command returns. Zero means success.
type status struct {
	code  int
	doubt string
}

// The numbers of GRUB's errors, which a script sees in $?.
const (
	codeFalse        = 1
	codeFileNotFound = 5
	codeBadArgument  = 18
)

var (
	succeeded   = status{}
	failed      = status{code: codeFalse}
	notFound    = status{code: codeFileNotFound}
	badArgument = status{code: codeBadArgument}
)

func statusOf(holds bool, doubt string) status {
	if holds {
		return status{doubt: doubt}
	}
	return status{code: codeFalse, doubt: doubt}
}

// An ending is why no more commands run.
type ending int

const (
	running ending = iota
	menuShown
	booted
	atPrompt
	left
)

// A flow says which commands are to be passed over.
type flow struct {
	// breaks is the number of loops to leave. If continues is set, the last of them goes on with its next round.
	breaks    int
	continues bool
	returning bool
	end       ending
}

// A scope holds the arguments of a function or an entry.
type scope struct {
	args       []string
	doubt      string
	inFunction bool
	inEntry    bool
}

// An item is an entry of a menu that has not been run.
type item struct {
	id, title string
	place     Place
	args      []string
	body      []*statement
	isSubmenu bool
	snippet   *File
	problems  []Problem
	// isRestricted is set if only some users may choose the item, once there are superusers.
	isRestricted bool
	// doubt is set if the item may not be there, and numberDoubt if it may have another number.
	doubt, numberDoubt string
}

// A context is what configfile and submenu start afresh.
type context struct {
	variables map[string]variable
	menu      []item
	// menuDoubt is set if the menu may have other items.
	menuDoubt string
}

// A state is all that a script can change.
type state struct {
	context
	flow
	scope     scope
	last      status
	functions map[string]*statement
	modules   map[string]bool
	// saved has what save_env wrote.
	saved    map[savedKey]variable
	unlocked bool // cryptomount has run
	boot     Boot
	problems []Problem
	// scripts are those that have led to this point.
	scripts []string
	// doubt is set once anything at all may have gone otherwise.
	doubt string
}

type savedKey struct{ file, name string }

// copyState returns a state that no later command changes.
func (s *shell) copyState() state {
	s.spend(commandCost * (len(s.variables) + len(s.functions) + len(s.modules) + len(s.saved) + len(s.menu) + len(s.problems)))
	c := s.state
	c.variables = maps.Clone(c.variables)
	c.functions = maps.Clone(c.functions)
	c.modules = maps.Clone(c.modules)
	c.saved = maps.Clone(c.saved)
	c.menu = slices.Clone(c.menu)
	c.problems = slices.Clone(c.problems)
	c.scripts = slices.Clone(c.scripts)
	c.boot.Initrds = slices.Clone(c.boot.Initrds)
	return c
}

// either runs both ways of a choice that is in doubt. It keeps what the likely one does, and puts the doubt on all that differs.
func (s *shell) either(doubt string, likely, other []*statement) status {
	before := s.copyState()
	otherStatus := s.runAll(other)
	alternative := s.state
	s.state = before
	knownProblems := len(s.problems)
	result := s.runAll(likely)

	s.doubtVariables(alternative.variables, doubt)
	s.doubtMenu(alternative.menu, doubt)
	s.menuDoubt = cmp.Or(s.menuDoubt, alternative.menuDoubt)
	for i := knownProblems; i < len(s.problems); i++ {
		s.problems[i].Doubt = cmp.Or(s.problems[i].Doubt, doubt)
	}
	if !sameBoot(s.boot, alternative.boot) {
		s.boot.Doubt = cmp.Or(s.boot.Doubt, doubt)
	}
	sameFunctions := maps.Equal(s.functions, alternative.functions)
	if s.flow != alternative.flow || s.doubt != alternative.doubt || !sameFunctions || !slices.Equal(s.scope.args, alternative.scope.args) {
		s.doubtAll(doubt)
	}
	if result != otherStatus {
		result.doubt = doubt
	}
	return result
}

func (s *shell) doubtVariables(others map[string]variable, doubt string) {
	for name := range others {
		if _, isSet := s.variables[name]; !isSet {
			s.variables[name] = variable{}
		}
	}
	for name, v := range s.variables {
		if v != others[name] {
			v.doubt = cmp.Or(v.doubt, doubt)
			s.variables[name] = v
		}
	}
}

func (s *shell) doubtMenu(other []item, doubt string) {
	shared := 0
	for shared < min(len(s.menu), len(other)) && s.menu[shared].place == other[shared].place && s.menu[shared].id == other[shared].id {
		shared++
	}
	if shared == max(len(s.menu), len(other)) {
		return
	}
	s.menuDoubt = cmp.Or(s.menuDoubt, doubt)
	for i := shared; i < len(s.menu); i++ {
		s.menu[i].doubt = cmp.Or(s.menu[i].doubt, doubt)
	}
}

func sameBoot(a, b Boot) bool {
	return a.Loader == b.Loader && a.Program == b.Program && a.Options == b.Options && slices.Equal(a.Initrds, b.Initrds)
}

// doubtAll puts a doubt, if there is one, on all that follows.
func (s *shell) doubtAll(doubt string) { s.doubt = cmp.Or(s.doubt, doubt) }

func (s *shell) set(name, value, doubt string) {
	if name == "root" && len(value) > 1 && value[0] == '(' && value[len(value)-1] == ')' {
		value = value[1 : len(value)-1]
	}
	s.variables[name] = variable{value: value, exported: s.variables[name].exported, doubt: doubt}
}

func (s *shell) export(name string) {
	v := s.variables[name]
	v.exported = true
	s.variables[name] = v
}

// openContext starts an empty menu, and hides the variables that are not exported. It returns the context that it replaces.
func (s *shell) openContext() context {
	s.spend(commandCost * len(s.variables))
	outer := s.context
	s.context = context{variables: maps.Clone(outer.variables)}
	maps.DeleteFunc(s.variables, func(_ string, v variable) bool { return !v.exported })
	return outer
}
