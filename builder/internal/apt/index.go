package apt

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/bootproof/bootproof/builder/internal/deb822"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// apt's priorities. Of the versions with the highest, the newest is the one to install.
const (
	pinNotAutomatic      = 1
	pinAutomaticUpgrades = 100
	pinDefault           = 500
)

// An Index is a Packages file. It keeps in memory only the names and where their stanzas lie.
type Index struct {
	repository string
	pin        int
	content    tree.Content

	stanzas map[string][]tree.Range
	// providers has the names of the packages that provide each name.
	providers map[string][]string
	essential []string
}

func newIndex(content tree.Content, repository string, pin int) (*Index, error) {
	x := &Index{
		repository: repository,
		pin:        pin,
		content:    content,
		stanzas:    map[string][]tree.Range{},
		providers:  map[string][]string{},
	}
	names := 0
	err := deb822.Split(tree.NewReader(content), func(offset int64, text []byte) error {
		var name string
		var provides []byte
		isEssential := false
		for field, value := range deb822.Fields(text) {
			switch {
			case deb822.Is(field, "Package"):
				name = string(bytes.TrimSpace(value))
			case deb822.Is(field, "Provides"):
				provides = value
			case deb822.Is(field, "Essential"):
				isEssential = deb822.Is(bytes.TrimSpace(value), "yes")
			}
		}
		if name == "" {
			return fmt.Errorf("the stanza at byte %d names no package", offset)
		}
		x.stanzas[name] = append(x.stanzas[name], tree.Range{Offset: offset, Length: int64(len(text))})
		names++
		for provided := range namesIn(provides) {
			provided, _, _ = bytes.Cut(provided, []byte(":"))
			x.providers[string(provided)] = append(x.providers[string(provided)], name)
			names++
		}
		if isEssential {
			x.essential = append(x.essential, name)
		}
		if names > limits.Entries {
			return errors.New("it has too many packages")
		}
		return nil
	})
	return x, err
}

// namesIn yields the names in a field of relations, each with its architecture if it has one.
func namesIn(field []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for text := range bytes.FieldsFuncSeq(field, func(r rune) bool { return r == ',' || r == '|' }) {
			name, _, _ := bytes.Cut(text, []byte("("))
			name = bytes.TrimSpace(name)
			if len(name) > 0 && !yield(name) {
				return
			}
		}
	}
}

// priorities are the values of the Priority field, the most important first.
var priorities = []string{"required", "important", "standard", "optional", "extra"}

// candidates parses the stanzas of a package that are for an architecture.
func (x *Index) candidates(name, arch string) ([]*candidate, error) {
	var all []*candidate
	for _, place := range x.stanzas[name] {
		text, err := tree.ReadAll(tree.Slice(x.content, place))
		if err != nil {
			return nil, err
		}
		stanza := deb822.Parse(text)
		p := packageOf(stanza)
		if !p.runsOn(arch) || p.Name != name {
			continue
		}
		p.Repository = x.repository
		c, err := newCandidate(p, arch)
		if err != nil {
			return nil, fmt.Errorf("the index of repository %q: %w", x.repository, err)
		}
		c.pin = x.pin
		c.isEssential = stanza.Yes("essential")
		c.importance = importanceOf(stanza)
		all = append(all, c)
	}
	return all, nil
}

func importanceOf(stanza deb822.Stanza) int {
	const essential, protected = -2, -1
	switch {
	case stanza.Yes("essential"):
		return essential
	case stanza.Yes("protected") || stanza.Yes("important"):
		return protected
	case slices.Contains(priorities, stanza["priority"]):
		return slices.Index(priorities, stanza["priority"])
	}
	return len(priorities)
}

// mentioningFields are those that name packages, in the order in which apt reads them.
var mentioningFields = [...]string{
	"Package", "Pre-Depends", "Depends", "Conflicts", "Breaks", "Recommends", "Suggests", "Replaces", "Enhances", "Provides",
}

// numberNames gives the next number to each name that has none, in the order in which the index first mentions them.
func (x *Index) numberNames(numbers map[string]int) error {
	return deb822.Split(tree.NewReader(x.content), func(_ int64, text []byte) error {
		var values [len(mentioningFields)][]byte
		for field, value := range deb822.Fields(text) {
			for i, name := range mentioningFields {
				if deb822.Is(field, name) {
					values[i] = value
				}
			}
		}
		for _, value := range values {
			for name := range namesIn(value) {
				if numbers[string(name)] == 0 && len(numbers) < limits.Entries {
					numbers[string(name)] = len(numbers) + 1
				}
			}
		}
		return nil
	})
}
