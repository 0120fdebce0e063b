package grub

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// The limits of a run. Work is counted in bytes that are read or made, so it also bounds the memory.
const (
	maxWork     = 32 << 20
	commandCost = 32
	maxDepth    = 256
	maxScript   = 1 << 20
	maxProblems = 100
	maxEntries  = 2000
)

// A shell runs scripts.
type shell struct {
	Machine
	state

	work, depth, entries int
	// loops is the number of loops that break could leave.
	loops int
	// testing is set inside the condition of an if or a loop.
	testing bool
	// gaveUp says which limit has been reached.
	gaveUp  string
	volumes map[*Device]openVolume
	// loadedChoices has the values that load_env has given to variables, to say where the default came from.
	loadedChoices map[string]string
}

// A call is a command with its arguments expanded.
type call struct {
	name  string
	args  []string
	block []*statement
	place Place
	// doubt is set if the arguments may be others.
	doubt string
}

// features are the variables by which scripts tell a GRUB of 2.02 or later.
var features = []string{
	"feature_chainloader_bpb", "feature_ntldr", "feature_platform_search_hint", "feature_default_font_path",
	"feature_all_video_module", "feature_menuentry_id", "feature_menuentry_options", "feature_200_final",
	"feature_nativedisk_cmd", "feature_timeout_style",
}

func newShell(m Machine) *shell {
	s := &shell{Machine: m, volumes: map[*Device]openVolume{}, loadedChoices: map[string]string{}}
	s.variables = map[string]variable{}
	s.functions = map[string]*statement{}
	s.modules = map[string]bool{}
	s.saved = map[savedKey]variable{}

	root, prefix := m.Image.home(m.Origin)
	initial := map[string]string{"root": root, "prefix": prefix, "cmdpath": m.Origin, "grub_cpu": m.CPU, "grub_platform": m.Platform}
	for _, name := range features {
		initial[name] = "y"
	}
	if m.Image.LooksBeside {
		initial["fw_path"] = m.Origin
	}
	for name, value := range initial {
		s.variables[name] = variable{value: value, exported: true}
	}
	return s
}

func (s *shell) spend(work int) {
	s.work += work
	if s.work > maxWork {
		s.giveUp("the script runs for too long to follow")
	}
}

func (s *shell) giveUp(why string) { s.gaveUp = cmp.Or(s.gaveUp, why) }

func (s *shell) stopped() bool { return s.gaveUp != "" || s.end != running }

func (s *shell) report(kind ProblemKind, doubt, format string, args ...any) {
	p := Problem{Kind: kind, Message: fmt.Sprintf(format, args...), Doubt: cmp.Or(doubt, s.doubt)}
	if len(s.problems) < maxProblems && !slices.Contains(s.problems, p) {
		s.problems = append(s.problems, p)
	}
}

// runScript runs the text of a file. GRUB goes on after a line that it cannot parse.
func (s *shell) runScript(file, script string) {
	s.spend(len(script))
	p := newParser(file, script)
	for !p.done() && !s.stopped() {
		statements, err := p.nextLine()
		if err != nil {
			place := Place{File: file, Line: err.line}
			s.report(BadSyntax, "", "%s has a syntax error: %v", place, err)
			if err.found != "" {
				s.doubtAll(fmt.Sprintf("GRUB may skip more than the line at %s", place))
			}
		}
		// A function exists as soon as its line is parsed.
		for _, st := range statements {
			if st.kind == functionStatement {
				s.functions[st.name] = st
			}
		}
		s.runAll(statements)
	}
}

func (s *shell) runAll(statements []*statement) status {
	s.depth++
	defer func() { s.depth-- }()
	result := succeeded
	for _, st := range statements {
		if s.depth > maxDepth {
			s.giveUp(fmt.Sprintf("the script nests too deep to follow at %s", st.place))
		}
		if s.stopped() || s.breaks > 0 || s.returning {
			break
		}
		if st.kind != functionStatement {
			result = s.run(st)
			s.last = result
		}
	}
	return result
}

func (s *shell) run(st *statement) status {
	s.spend(commandCost)
	switch st.kind {
	case ifStatement:
		return s.runIf(st)
	case forStatement:
		return s.runFor(st)
	case whileStatement, untilStatement:
		return s.runWhile(st)
	default:
		return s.runCommand(st)
	}
}

func (s *shell) runCondition(st *statement) status {
	was := s.testing
	s.testing = true
	result := s.runAll(st.condition)
	s.testing = was
	return result
}

func (s *shell) runIf(st *statement) status {
	condition := s.runCondition(st)
	if s.returning {
		return condition
	}
	taken, other := st.body, st.otherwise
	if condition.code != 0 {
		taken, other = other, taken
	}
	if condition.doubt != "" {
		return s.either(condition.doubt, taken, other)
	}
	return s.runAll(taken)
}

// loopGoesOn reports whether a loop has another round, after one that may have ended with break or continue.
func (s *shell) loopGoesOn() bool {
	s.spend(commandCost)
	if s.breaks == 1 && s.continues {
		s.breaks, s.continues = 0, false
	}
	return s.breaks == 0 && !s.returning && !s.stopped()
}

func (s *shell) leaveLoop() {
	s.loops--
	s.breaks = max(0, s.breaks-1)
}

func (s *shell) runFor(st *statement) status {
	values, doubt := s.expand(st.words)
	s.doubtAll(doubt)
	s.loops++
	defer s.leaveLoop()
	result := succeeded
	for _, value := range values {
		s.set(st.name, value, "")
		result = s.runAll(st.body)
		if !s.loopGoesOn() {
			break
		}
	}
	return result
}

func (s *shell) runWhile(st *statement) status {
	s.loops++
	defer s.leaveLoop()
	for {
		condition := s.runCondition(st)
		s.doubtAll(condition.doubt)
		holds := (condition.code == 0) == (st.kind == whileStatement)
		if !holds || condition.doubt != "" || s.returning {
			return condition
		}
		result := s.runAll(st.body)
		if !s.loopGoesOn() {
			return result
		}
	}
}

func (s *shell) runCommand(st *statement) status {
	args, doubt := s.expand(st.words)
	inverted := len(args) > 0 && args[0] == "!"
	if inverted {
		args = args[1:]
		if len(args) == 0 {
			return badArgument
		}
	}
	if len(args) == 0 || s.stopped() {
		s.doubtAll(doubt)
		return succeeded
	}

	c := call{name: args[0], args: args[1:], block: st.body, place: st.place, doubt: doubt}
	result, isCommand := s.dispatch(c)
	if !isCommand {
		return s.assignOrSkip(c)
	}
	if inverted {
		return statusOf(result.code != 0, result.doubt)
	}
	return result
}

// assignOrSkip runs what is neither a command nor a function. To GRUB that succeeds, whatever it is.
func (s *shell) assignOrSkip(c call) status {
	name, value, isAssignment := strings.Cut(c.name, "=")
	switch {
	case isAssignment:
		s.set(name, value, c.doubt)
	case !slices.Contains(optionalFunctions, c.name) && !s.lacksModule(c):
		s.doubtAll(fmt.Sprintf("%s has the command %.40q, which bootproof does not know", c.place, c.name))
	}
	return succeeded
}

func (s *shell) callFunction(function *statement, c call) status {
	outer, loops := s.scope, s.loops
	s.scope, s.loops = scope{args: c.args, doubt: c.doubt, inFunction: true}, 0
	result := s.runAll(function.body)
	s.scope, s.loops, s.returning = outer, loops, false
	return result
}
