package grub

import (
	"cmp"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/tree"
)

var blscfgOptions = []option{
	{"path", 'p', needsArgument},
	{"enable-fallback", 'f', noArgument},
}

// blscfg adds an entry for each file of the Boot Loader Specification, the highest version first.
func (s *shell) blscfg(c call) status {
	p := parseOptions(c.args, blscfgOptions)
	blsdir := s.variables["blsdir"]
	name := cmp.Or(p.value("path"), blsdir.value, bls.EntriesDir)
	for _, operand := range p.operands {
		if strings.HasPrefix(operand, "(") {
			name = operand
		} else {
			s.doubtAll(fmt.Sprintf("%s has blscfg %s, which bootproof does not follow", c.place, operand))
		}
	}
	folder := s.find(name, cmp.Or(c.doubt, blsdir.doubt))
	if folder.Node == nil && folder.Unread == "" && len(p.operands) == 0 {
		folder = s.find("/boot"+bls.EntriesDir, folder.Doubt)
	}
	s.doubtAll(cmp.Or(folder.Unread, folder.Doubt))
	if folder.Node == nil {
		return succeeded
	}

	var ids []string
	for _, e := range folder.Node.Entries() {
		s.spend(commandCost)
		id, isSnippet := strings.CutSuffix(e.Name, ".conf")
		if isSnippet && e.Kind != tree.Dir && e.Name[0] != '.' {
			ids = append(ids, id)
		}
	}
	slices.SortStableFunc(ids, func(a, b string) int { return comparePackages(b, a) })
	for _, id := range ids {
		if s.gaveUp == "" {
			s.addSnippet(id, s.findFile(strings.TrimSuffix(folder.String(), "/")+"/"+id+".conf", ""))
		}
	}
	return succeeded
}

// A snippet has all the values of each key of an entry's file.
type snippet map[string][]string

func (n snippet) first(key string) string {
	if len(n[key]) == 0 {
		return ""
	}
	return n[key][0]
}

// parseSnippet reads an entry's file. Red Hat's GRUB stops at the first line that has no value, even an empty one.
func (s *shell) parseSnippet(text string) snippet {
	n := snippet{}
	for line := range strings.SplitSeq(strings.ReplaceAll(text, "\r", ""), "\n") {
		line = strings.TrimLeft(line, " \t")
		end := strings.IndexAny(line, " \t")
		switch {
		case strings.HasPrefix(line, "#"):
		case end >= 0 && end < len(line)-1:
			n[line[:end]] = append(n[line[:end]], strings.TrimLeft(line[end:], " \t"))
		case s.Image.RedHat && s.Image.Modules != nil:
			return n
		}
	}
	return n
}

// addSnippet adds an entry as GRUB does: it writes a script, in which the values are not quoted.
func (s *shell) addSnippet(id string, f File) {
	text, _ := s.read(f)
	n := s.parseSnippet(text)
	kernel := n.first("linux")
	if kernel == "" {
		return
	}
	it := item{id: id, title: cmp.Or(n.first("title"), kernel), place: Place{File: f.String(), Line: 1}, snippet: &f}
	it.isRestricted = strings.TrimSpace(s.substitute(n.first("grub_users"), &item{})) != ""

	options := strings.Join(n["options"], " ")
	if s.Image.RedHat {
		options = n.first("options")
	}
	options = cmp.Or(options, s.variables["default_kernelopts"].value)
	if kernelopts := s.variables["kernelopts"]; strings.Contains(options, "$kernelopts") && kernelopts.value == "" {
		message := fmt.Sprintf("%s has $kernelopts, which neither grubenv nor grub.cfg sets", f)
		it.problems = append(it.problems, Problem{Kind: NoKernelopts, Message: message, Doubt: cmp.Or(kernelopts.doubt, s.doubt)})
	}
	script := fmt.Sprintf("linux %s %s\n", kernel, s.substitute(options, &it))

	initrds := n["initrd"]
	for i, early := range strings.Fields(s.variables["early_initrd"].value) {
		beside := path.Dir(cmp.Or(n.first("initrd"), kernel))
		s.spend(len(beside) + len(initrds))
		if s.gaveUp == "" {
			initrds = slices.Insert(slices.Clone(initrds), i, path.Join(beside, early))
		}
	}
	if len(initrds) > 0 {
		script += "initrd " + strings.Join(initrds, " ") + "\n"
	}
	if devicetree := n.first("devicetree"); devicetree != "" {
		script += "devicetree " + devicetree + "\n"
	}

	s.spend(len(script))
	for p := newParser(f.String(), script); !p.done(); {
		statements, err := p.nextLine()
		if err != nil {
			it.problems = append(it.problems, Problem{Kind: BadSyntax, Message: fmt.Sprintf("GRUB cannot parse a value in %s: %v", f, err)})
			break
		}
		it.body = append(it.body, statements...)
	}
	s.addItem(it)
}

var snippetVariable = regexp.MustCompile(`\$\w+`)

// substitute puts the values of variables into the options of an item.
func (s *shell) substitute(options string, it *item) string {
	return snippetVariable.ReplaceAllStringFunc(options, func(name string) string {
		v := s.variables[name[1:]]
		s.spend(len(v.value))
		if s.gaveUp != "" {
			return ""
		}
		it.doubt = cmp.Or(it.doubt, v.doubt)
		return v.value + " "
	})
}

// comparePackages orders two ids as RPM orders name-version-release.
func comparePackages(a, b string) int {
	partsA, partsB := splitPackage(a), splitPackage(b)
	return slices.CompareFunc(partsA[:], partsB[:], compareRPMVersions)
}

func splitPackage(id string) (parts [3]string) {
	last := strings.LastIndexByte(id, '-')
	if last < 0 {
		return [3]string{id}
	}
	before := strings.LastIndexByte(id[:last], '-')
	if before < 0 {
		return [3]string{id[:last], id[last+1:]}
	}
	return [3]string{id[:before], id[before+1 : last], id[last+1:]}
}

var rpmSegment = regexp.MustCompile(`[0-9]+|[A-Za-z]+|[~+]`)

// The kinds of segment in a version, from the lowest.
const (
	tildeSegment = iota
	endOfVersion
	plusSegment
	letterSegment
	numberSegment
)

func kindOfSegment(segment string) int {
	switch {
	case segment == "":
		return endOfVersion
	case segment == "~":
		return tildeSegment
	case segment == "+":
		return plusSegment
	case segment[0] <= '9':
		return numberSegment
	}
	return letterSegment
}

func compareRPMVersions(a, b string) int {
	segmentsA := append(rpmSegment.FindAllString(a, -1), "")
	segmentsB := append(rpmSegment.FindAllString(b, -1), "")
	return slices.CompareFunc(segmentsA, segmentsB, func(x, y string) int {
		kindX, kindY := kindOfSegment(x), kindOfSegment(y)
		if kindX != kindY {
			return cmp.Compare(kindX, kindY)
		}
		if kindX == numberSegment {
			x, y = strings.TrimLeft(x, "0"), strings.TrimLeft(y, "0")
			if len(x) != len(y) {
				return cmp.Compare(len(x), len(y))
			}
		}
		return cmp.Compare(x, y)
	})
}
