package apt

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"pault.ag/go/debian/dependency"
	"pault.ag/go/debian/version"
)

// A relation names a package, and perhaps some of its versions: "libc6 (>= 2.36)".
type relation struct {
	text string
	name string
	// operator is empty if any version will do.
	operator string
	version  version.Version
	// anyArch is set for "name:any", and foreign for the name of another architecture.
	anyArch, foreign bool
}

// Alternatives are relations of which one must hold: "mawk | gawk".
type alternatives []relation

func (a alternatives) String() string {
	var texts []string
	for _, r := range a {
		texts = append(texts, r.text)
	}
	return strings.Join(texts, " | ")
}

func parseRelations(field, arch string) ([]alternatives, error) {
	var all []alternatives
	for group := range strings.SplitSeq(field, ",") {
		if strings.TrimSpace(group) == "" {
			continue
		}
		var choices alternatives
		for text := range strings.SplitSeq(group, "|") {
			r, err := parseRelation(strings.TrimSpace(text), arch)
			if err != nil {
				return nil, err
			}
			choices = append(choices, r)
		}
		all = append(all, choices)
	}
	return all, nil
}

// obsoleteOperator matches < and >, which dpkg still reads as <= and >=.
var obsoleteOperator = regexp.MustCompile(`\( *([<>])([^<>=])`)

func parseRelation(text, arch string) (relation, error) {
	const longest = 1024 // the library's time grows with the square of the length
	if len(text) > longest {
		return relation{}, fmt.Errorf("the relation %.40q is too long", text)
	}
	parsed, err := dependency.Parse(text)
	if err != nil {
		parsed, err = dependency.Parse(obsoleteOperator.ReplaceAllString(text, "($1=$2"))
	}
	if err != nil || len(parsed.GetAllPossibilities()) != 1 {
		return relation{}, fmt.Errorf("the relation %q is malformed", text)
	}
	p := parsed.GetAllPossibilities()[0]
	r := relation{text: text, name: p.Name}
	if p.Version != nil {
		r.operator = p.Version.Operator
		r.version = parseVersion(p.Version.Number)
	}
	if p.Arch != nil {
		qualifier := p.Arch.String()
		r.anyArch = qualifier == "any"
		r.foreign = !r.anyArch && qualifier != arch && qualifier != "native"
	}
	return r, nil
}

// parseVersion also takes a version that breaks Debian's policy, as apt does.
func parseVersion(text string) version.Version {
	v, err := version.Parse(text)
	if err != nil {
		return version.Version{Version: strings.TrimSpace(text)}
	}
	return v
}

func (r relation) allows(v version.Version) bool {
	if r.operator == "" {
		return true
	}
	order := version.Compare(v, r.version)
	switch r.operator {
	case "<<":
		return order < 0
	case "<=":
		return order <= 0
	case ">=":
		return order >= 0
	case ">>":
		return order > 0
	}
	return order == 0
}

// matches reports whether a relation names c, or something that c provides.
func (r relation) matches(c *candidate) bool {
	if r.foreign {
		return false
	}
	if c.Name == r.name && r.allows(c.version) {
		return true
	}
	return slices.ContainsFunc(c.provides, func(provided relation) bool {
		if provided.name != r.name || provided.foreign {
			return false
		}
		// Only a versioned Provides meets a versioned relation.
		return r.operator == "" || provided.operator != "" && r.allows(provided.version)
	})
}

// satisfiedBy is matches for a dependency, where ":any" needs a package that allows it.
func (r relation) satisfiedBy(c *candidate) bool {
	return r.matches(c) && (!r.anyArch || c.Relations.MultiArch == "allowed")
}
