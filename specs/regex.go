package specs

import (
	"errors"
	"io"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/function"

	"github.com/bootproof/bootproof/internal/limits"
)

// A search is a pattern with the text that it is to be matched against.
type search struct {
	*regexp.Regexp
	*budget
	text string
	// size is the number of the pattern's instructions, each of which may run for every byte.
	size int
}

// instructionsPerStep is generous, as most of a pattern's instructions are idle at most bytes.
const instructionsPerStep = 64

// newSearch pays for one pass over the text.
func (e *evaluator) newSearch(pattern, text string) (*search, error) {
	if err := e.spend(len(pattern)); err != nil {
		return nil, err
	}
	parsed, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return nil, err
	}
	program, err := syntax.Compile(parsed.Simplify())
	if err != nil {
		return nil, err
	}
	s := &search{budget: &e.budget, text: text, size: len(program.Inst)}
	if err := e.spend(s.size + times(s.size, len(text))/instructionsPerStep); err != nil {
		return nil, err
	}
	s.Regexp, err = regexp.Compile(pattern)
	return s, err
}

// all returns the places of all matches and of their groups.
func (s *search) all() ([][]int, error) {
	if err := s.payForLookahead(); err != nil {
		return nil, err
	}
	most := limits.Items / (s.NumSubexp() + 1)
	matches := s.FindAllStringSubmatchIndex(s.text, most+1)
	if len(matches) > most {
		return nil, s.refuse(errItems)
	}
	return matches, s.spend(len(matches))
}

// payForLookahead pays for text that is read again and again. A pattern like a*b|a reads to the end before it settles for
// one letter. Only a trial can tell, so there is one if the worst case would be more than a small part of the budget.
func (s *search) payForLookahead() error {
	worst := times(s.size, times(len(s.text), len(s.text))) / instructionsPerStep
	if worst < limits.Steps/1000 {
		return nil
	}
	for start := 0; start < len(s.text); {
		rest := strings.NewReader(s.text[start:])
		match := s.FindReaderIndex(rest)
		if match == nil {
			break
		}
		end, _ := rest.Seek(0, io.SeekCurrent) // this cannot fail
		if err := s.spend(1 + s.size*(int(end)-match[1])/instructionsPerStep); err != nil {
			return err
		}
		start += max(match[1], 1)
	}
	return nil
}

// checkGroups refuses a pattern whose groups would make neither a list nor a map.
func (s *search) checkGroups() error {
	names := s.SubexpNames()[1:]
	if slices.Contains(names, "") && strings.Join(names, "") != "" {
		return errors.New("cannot mix both named and unnamed capture groups")
	}
	return nil
}

// result returns a match as text if the pattern has no groups, and otherwise its groups: by name, if they have names.
func (s *search) result(match []int) cty.Value {
	if s.NumSubexp() == 0 {
		return textValue(s.text[match[0]:match[1]])
	}
	var groups []cty.Value
	for place := range slices.Chunk(match[2:], 2) {
		group := cty.NullVal(cty.String)
		if place[0] >= 0 {
			group = textValue(s.text[place[0]:place[1]])
		}
		groups = append(groups, group)
	}
	names := s.SubexpNames()[1:]
	if names[0] == "" {
		return cty.TupleVal(groups)
	}
	byName := map[string]cty.Value{}
	for i, name := range names {
		byName[name] = groups[i]
	}
	return cty.ObjectVal(byName)
}

// searchForGroups is newSearch for the arguments of regex() and regexall().
func (e *evaluator) searchForGroups(args []string) (*search, error) {
	s, err := e.newSearch(args[0], args[1])
	if err == nil {
		err = s.checkGroups()
	}
	if err != nil {
		return nil, function.NewArgErrorf(0, "invalid regexp pattern: %v", err)
	}
	return s, nil
}

func (e *evaluator) regex(args []string) (cty.Value, error) {
	s, err := e.searchForGroups(args)
	if err != nil {
		return cty.NilVal, err
	}
	match := s.FindStringSubmatchIndex(s.text)
	if match == nil {
		return cty.NilVal, errors.New("pattern did not match any part of the given string")
	}
	return s.result(match), nil
}

func (e *evaluator) regexAll(args []string) (cty.Value, error) {
	s, err := e.searchForGroups(args)
	if err != nil {
		return cty.NilVal, err
	}
	matches, err := s.all()
	if err != nil {
		return cty.NilVal, err
	}
	var results []cty.Value
	for _, match := range matches {
		results = append(results, s.result(match))
	}
	empty := make([]int, 2*(s.NumSubexp()+1))
	return listOf(s.result(empty).Type(), results), nil
}

func (e *evaluator) regexReplace(args []string) (cty.Value, error) {
	text, pattern, replacement := args[0], args[1], args[2]
	s, err := e.newSearch(pattern, text)
	if err != nil {
		return cty.NilVal, err
	}
	matches, err := s.all()
	if err != nil {
		return cty.NilVal, err
	}
	if err := e.spend(times(len(matches), len(replacement)) / scannedPerStep); err != nil {
		return cty.NilVal, err
	}
	references := strings.Count(replacement, "$")
	var result []byte
	done := 0
	for _, match := range matches {
		// No group is longer than the match.
		if err := e.expect(weight{text: len(result) + len(replacement) + times(references, match[1]-match[0])}); err != nil {
			return cty.NilVal, err
		}
		result = append(result, text[done:match[0]]...)
		result = s.ExpandString(result, replacement, text, match)
		done = match[1]
	}
	return textValue(string(result) + text[done:]), nil
}
