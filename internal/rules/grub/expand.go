package grub

import (
	"cmp"
	"fmt"
	"path"
	"regexp"
	"strconv"
	"strings"
)

// An expansion collects the arguments that some words stand for.
type expansion struct {
	args    []string
	current strings.Builder
	// started is set once the current argument exists, which an empty one does only if it has quotes.
	started bool
	// wild is set if the current argument has a * outside quotes.
	wild  bool
	doubt string
}

func (e *expansion) add(text string, quoted bool) {
	e.current.WriteString(text)
	e.started = e.started || quoted || text != ""
	e.wild = e.wild || !quoted && strings.Contains(text, "*")
}

func (s *shell) endArgument(e *expansion) {
	if !e.started {
		return
	}
	s.spend(commandCost)
	args := []string{e.current.String()}
	if e.wild && s.isLoaded("regexp") {
		var doubt string
		args, doubt = s.glob(args[0])
		e.doubt = cmp.Or(e.doubt, doubt)
	}
	e.args = append(e.args, args...)
	e.current.Reset()
	e.started, e.wild = false, false
}

// expand returns the arguments that some words stand for.
func (s *shell) expand(words []word) (args []string, doubt string) {
	var e expansion
	for _, w := range words {
		for _, p := range w {
			s.spend(1 + len(p.text))
			switch {
			case s.gaveUp != "":
				return nil, s.gaveUp
			case p.isVariable:
				s.expandVariable(&e, p)
			case p.quoted:
				e.add(p.text, true)
			default:
				e.add(s.unescape(p.text), strings.Contains(p.text, `\*`))
			}
		}
		s.endArgument(&e)
	}
	return e.args, e.doubt
}

func (s *shell) expandVariable(e *expansion, p part) {
	values, doubt := s.valuesOf(p.text)
	e.doubt = cmp.Or(e.doubt, doubt)
	for _, value := range values {
		s.spend(1 + len(value))
	}
	if p.quoted && p.text == "*" {
		values = []string{strings.Join(values, " ")}
	}
	if !p.quoted {
		// Unlike a Unix shell, GRUB does not end an argument for space at either end of a value.
		values = strings.FieldsFunc(strings.Join(values, " "), isSpace)
	}
	for i, value := range values {
		if i > 0 {
			s.endArgument(e)
		}
		e.add(value, p.quoted)
	}
}

func isSpace(r rune) bool { return r == ' ' || r == '\t' || r == '\n' || r == '\r' }

func (s *shell) valuesOf(name string) (values []string, doubt string) {
	args := s.scope.args
	switch {
	case name == "?":
		return []string{strconv.Itoa(s.last.code)}, s.last.doubt
	case name == "@" || name == "*":
		return args, s.scope.doubt
	case name == "#" && (s.scope.inFunction || s.scope.inEntry):
		return []string{strconv.Itoa(len(args))}, s.scope.doubt
	}
	if n, err := strconv.Atoi(name); err == nil && n >= 1 && n <= len(args) {
		return args[n-1 : n], s.scope.doubt
	}
	v := s.variables[name]
	return []string{v.value}, v.doubt
}

var hexEscape = regexp.MustCompile(`^\\x[[:xdigit:]]{2}`)

// unescape takes the backslashes out of text that has no quotes. Red Hat's GRUB leaves those of \x20 and its like.
func (s *shell) unescape(text string) string {
	var plain strings.Builder
	for i := 0; i < len(text); i++ {
		if text[i] == '\\' && i+1 < len(text) && (!s.Image.RedHat || !hexEscape.MatchString(text[i:])) {
			i++
		}
		plain.WriteByte(text[i])
	}
	return plain.String()
}

// glob returns the devices or files that a pattern matches, or else the pattern.
func (s *shell) glob(pattern string) (matches []string, doubt string) {
	device, rest, hasDevice := splitDevice(pattern)
	if rest != "" && rest[0] != '/' {
		return []string{pattern}, ""
	}
	switch {
	case !hasDevice:
		matches = []string{""}
	case !strings.Contains(device, "*"):
		matches = []string{"(" + device + ")"}
	default:
		for _, d := range s.Devices {
			s.spend(commandCost + len(device))
			if matched, _ := path.Match(device, d.Name); matched {
				matches = append(matches, "("+d.Name+")")
			}
		}
	}
	for name := range strings.FieldsFuncSeq(rest, func(r rune) bool { return r == '/' }) {
		var folderDoubt string
		matches, folderDoubt = s.globIn(matches, name)
		doubt = cmp.Or(doubt, folderDoubt)
	}
	if len(matches) == 0 {
		return []string{pattern}, doubt
	}
	if len(matches) > 1 {
		doubt = cmp.Or(doubt, fmt.Sprintf("the order in which GRUB lists %s is not known", pattern))
	}
	return matches, doubt
}

// globIn returns the files in some folders whose names match a pattern.
func (s *shell) globIn(folders []string, pattern string) (matches []string, doubt string) {
	for _, folder := range folders {
		f := s.find(folder+"/", "")
		doubt = cmp.Or(doubt, f.Unread, f.Doubt)
		if f.Node == nil || s.gaveUp != "" {
			continue
		}
		for _, e := range f.Node.Entries() {
			s.spend(commandCost + len(folder) + len(pattern))
			if matched, _ := path.Match(pattern, e.Name); matched {
				matches = append(matches, folder+"/"+e.Name)
			}
		}
	}
	return matches, doubt
}
