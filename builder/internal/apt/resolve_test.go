package apt

import (
	"crypto/sha256"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

// stanzas expands lines like "NAME VERSION; Field: value; Field: value" into an index, or with more fields, a status file.
func stanzas(lines, more string) []byte {
	var text []byte
	for line := range strings.Lines(strings.TrimSpace(lines)) {
		head, fields, _ := strings.Cut(strings.TrimSpace(line), "; ")
		name, version, _ := strings.Cut(head, " ")
		text = fmt.Appendf(text, "Package: %s\nVersion: %s\nArchitecture: amd64\nFilename: %[1]s.deb\nSize: 1\nSHA256: %[3]x\n%s",
			name, version, sha256.Sum256([]byte(head)), more)
		if fields != "" {
			text = append(text, strings.ReplaceAll(fields, "; ", "\n")+"\n"...)
		}
		text = append(text, '\n')
	}
	return text
}

func statusOf(lines string) []byte { return stanzas(lines, "Status: install ok installed\n") }

func indexOf(t *testing.T, pin int, lines string) *Index {
	t.Helper()
	index, err := newIndex(tree.Bytes(stanzas(lines, "")), "main", pin)
	fixtures.Check(t, err)
	return index
}

func summary(packages []Package) string {
	var texts []string
	for _, p := range packages {
		texts = append(texts, p.Name+"="+p.Version)
	}
	return strings.Join(texts, " ")
}

// A problem is a request, in which the index and the status are as stanzas reads them.
type problem struct {
	index, backports, status, wanted string
	recommends                       bool
	local                            []Package
	preferences                      Preferences
}

func (p problem) request() Request {
	return Request{Arch: "amd64", Packages: strings.Fields(p.wanted), Local: p.local, Recommends: p.recommends, Status: statusOf(p.status)}
}

func (p problem) solve(t *testing.T) (Solution, error) {
	t.Helper()
	indexes := []*Index{indexOf(t, pinDefault, p.index), indexOf(t, pinAutomaticUpgrades, p.backports)}
	return Resolve(t.Context(), indexes, p.request(), p.preferences)
}

func (p problem) mustSolve(t *testing.T) []Package {
	t.Helper()
	solution, err := p.solve(t)
	fixtures.Check(t, err)
	return solution.Packages
}

func TestChoices(t *testing.T) {
	local := Package{Name: "app", Version: "1", Architecture: "all", SHA256: strings.Repeat("0", 64), Relations: Relations{Depends: "b"}}
	for name, c := range map[string]struct {
		problem
		want string
	}{
		"the newest version": {problem{index: "a 2~rc1\na 1:0\na 2", wanted: "a"}, "a=1:0"},
		"a named version, with the library that it needs": {
			problem{index: "a 1; Depends: b (= 1)\na 2; Depends: b (= 2)\nb 1\nb 2", wanted: "a=1"}, "a=1 b=1",
		},
		"an alternative that is asked for anyway": {problem{index: "a 1; Depends: b | c\nb 1\nc 1", wanted: "a c"}, "a=1 c=1"},
		"a versioned Provides": {
			problem{index: "a 1; Depends: v (>= 2)\nb 1; Provides: v\nc 1; Provides: v (= 2)\nd 3; Provides: v (= 1)", wanted: "a"},
			"a=1 c=1",
		},
		"the only provider of a virtual name": {problem{index: "b 1; Provides: v", wanted: "v"}, "b=1"},
		":any only where it is allowed": {
			problem{index: "a 1; Depends: b:any | c:i386 | d:any\nb 1\nc 1\nd 1; Multi-Arch: allowed", wanted: "a"}, "a=1 d=1",
		},
		"no other architecture":   {problem{index: "a 1; Architecture: all\na 2; Architecture: arm64", wanted: "a"}, "a=1"},
		"an obsolete operator":    {problem{index: "a 1; Depends: b (> 1)\nb 1", wanted: "a"}, "a=1 b=1"},
		"no conflict with itself": {problem{index: "a 1; Provides: v; Conflicts: v", wanted: "a"}, "a=1"},
		"an earlier choice undone": {
			problem{index: "a 1; Depends: b | c, d\nb 1\nc 1\nd 1; Depends: e\ne 1; Breaks: b", wanted: "a"}, "a=1 c=1 d=1 e=1",
		},
		"no recommendations unless asked": {problem{index: "a 1; Recommends: b\nb 1", wanted: "a"}, "a=1"},
		"the recommendations that can be had": {
			problem{index: "a 1; Recommends: b, c, gone\nb 1\nc 1; Depends: gone", wanted: "a", recommends: true}, "a=1 b=1",
		},
		"no backport unless it is needed": {
			problem{index: "a 1\nb 1", backports: "a 2\nb 2\nc 2; Depends: b (>= 2)", wanted: "a c"}, "a=1 b=2 c=2",
		},
		"a local file before the repository's": {problem{index: "app 2\nb 1", local: []Package{local}}, "app=1 b=1"},
		"installed packages left alone":        {problem{index: "a 1; Depends: b\nb 2\nc 2", status: "b 1\nc 1", wanted: "a c"}, "a=1"},
		"an upgrade, with what it drags along": {
			problem{
				index:  "a 1; Depends: b (>= 2); Breaks: d (<< 2)\nb 2\nc 2; Depends: b (= 2)\nd 2\ne 2",
				status: "b 1\nc 1; Depends: b (= 1)\nd 1\ne 1; Depends: never-there", wanted: "a",
			},
			"a=1 b=2 c=2 d=2",
		},
		"a removed package as missing": {problem{index: "a 1", status: "a 1; Status: deinstall ok config-files\nz 1", wanted: "a"}, "a=1"},
		"a downgrade by name":          {problem{index: "a 1", status: "a 2", wanted: "a=1"}, "a=1"},
	} {
		solution, err := c.solve(t)
		if got := summary(solution.Packages); err != nil || got != c.want {
			t.Errorf("%s: got %q, %v; want %q", name, got, err, c.want)
		}
	}
}

func TestRefusalsSayWhy(t *testing.T) {
	for want, p := range map[string]problem{
		`there is no package "ngnix" for amd64 in main; did you mean "nginx"?`: {index: "nginx 1", wanted: "ngnix"},
		`there is no version "3" of a; the repositories have: 2, 1`:            {index: "a 1\na 2", wanted: "a=3"},
		"the spec asks for both a 1 and a 2":                                   {index: "a 1\na 2", wanted: "a=1 a=2"},
		"name one of those that provide it: b, c":                              {index: "b 1; Provides: v\nc 1; Provides: v", wanted: "v"},
		"the spec asks for a, which needs b, which needs c (>= 2), but the repositories have only c 1": {
			index: "a 1; Depends: b\nb 1; Depends: c (>= 2)\nc 1", wanted: "a",
		},
		"the spec asks for a, which needs v, where b needs c, but no repository has c": {
			index: "a 1; Depends: v\nb 1; Provides: v; Depends: c", wanted: "a",
		},
		"d 1 conflicts with c 1, which provides mta:\n    the spec asks for b, which needs d\n    the spec asks for a, which needs c": {
			index: "a 1; Depends: c\nb 1; Depends: d\nc 1; Provides: mta\nd 1; Conflicts: mta", wanted: "a b",
		},
		"every system has init":            {index: "init 1; Essential: yes\na 1; Conflicts: init", wanted: "a"},
		"conflicts with the installed b 1": {index: "a 1; Conflicts: b", status: "b 1", wanted: "a"},
		"but the tree holds b 1":           {index: "a 1; Depends: b (>= 2)\nb 2", status: "b 1; Status: hold ok installed", wanted: "a"},
		"has no SHA256":                    {index: "a 1; SHA256: ", wanted: "a"},
		"leads out of its repository":      {index: "a 1; Filename: ../a.deb", wanted: "a"},
		`"b (>= 1" is malformed`:           {index: "a 1; Depends: b (>= 1", wanted: "a"},
		"is for arm64":                     {local: []Package{{Name: "a", Version: "1", Architecture: "arm64"}}},
	} {
		_, err := p.solve(t)
		fixtures.WantError(t, err, want)
	}
}

func TestAnOlderVersionIsNotTakenInSilence(t *testing.T) {
	solution, err := problem{index: "a 1; Depends: b (<< 2)\nb 1\nb 2", wanted: "a"}.solve(t)
	fixtures.Check(t, err)
	fixtures.WantText(t, strings.Join(solution.Notes, "\n"), "b 1 is installed, as the newer 2")
}

const smallSystem = `
	base 1; Essential: yes; Pre-Depends: awk; Recommends: docs
	mawk 1; Provides: awk; Priority: required; Depends: libc
	gawk 1; Provides: awk; Priority: optional; Pre-Depends: libc; Depends: base
	libc 1
	apt 1; Depends: gpgv
	gpgv 1
	docs 1`

func TestAnEmptyTreeGetsTheEssentialPackagesAndApt(t *testing.T) {
	var got []string
	for _, p := range (problem{index: smallSystem, wanted: "gawk", recommends: true}).mustSolve(t) {
		got = append(got, fmt.Sprintf("%s essential=%t automatic=%t %s %s", p.Name, p.Essential, p.Automatic, p.PreDepends, p.Depends))
	}
	want := []string{
		"apt essential=false automatic=false [] [gpgv]",
		"base essential=true automatic=false [mawk] []",
		"gawk essential=false automatic=false [libc] [base]",
		"gpgv essential=false automatic=true [] []",
		"libc essential=true automatic=true [] []",
		"mawk essential=true automatic=true [] [libc]",
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got:\n%s", strings.Join(got, "\n"))
	}
}

func TestLockedVersionsChangeOnlyWhereTheyMust(t *testing.T) {
	locked := problem{index: "a 1; Depends: first | b, c, d\nb 1\nc 1\nd 1", wanted: "a"}.mustSolve(t)
	later := problem{
		index:       "a 2\nfirst 1\nb 2\nc 2\nd 1\nd 2\nnew 1; Depends: c (>= 2)",
		wanted:      "a new",
		preferences: Preferences{Locked: locked, Repositories: []string{"main"}},
	}
	if got := summary(later.mustSolve(t)); got != "a=1 b=1 c=2 d=1 new=1" {
		t.Errorf("got %s", got)
	}
	later.preferences.Repositories = nil
	if got := summary(later.mustSolve(t)); got != "a=2 c=2 new=1" {
		t.Errorf("from another suite, got %s", got)
	}
}

// Undoing each locked version in turn must not undo the others again.
func TestManyLockedVersionsCanChangeAtOnce(t *testing.T) {
	var names, newer []string
	var before, after string
	for i := range 60 {
		names = append(names, fmt.Sprint("lib", i))
		newer = append([]string{fmt.Sprintf("lib%d (>= 2)", i)}, newer...)
		before += fmt.Sprintf("lib%d 1\n", i)
		after += fmt.Sprintf("lib%d 2\n", i)
	}
	root := "a 1; Depends: " + strings.Join(names, ", ")
	locked := problem{index: before + root, wanted: "a"}.mustSolve(t)
	later := problem{
		index:       after + root + "\nb 1; Depends: " + strings.Join(newer, ", "),
		wanted:      "a b",
		preferences: Preferences{Locked: locked, Repositories: []string{"main"}},
	}
	if got := summary(later.mustSolve(t)); strings.Count(got, "=2") != len(names) {
		t.Errorf("got %s", got)
	}
}

func TestReuseHoldsOnlyWhileTheTreeFits(t *testing.T) {
	p := problem{index: "a 1; Depends: b, c (>= 2)\nb 1\nc 2", status: "b 1\nc 1", wanted: "a"}
	earlier := p.mustSolve(t)
	for status, want := range map[string]string{
		"b 1\nc 1":                    "a=1 c=2",
		"b 1\nc 2":                    "a=1",
		"b 1\nc 3":                    "",
		"c 1":                         "",
		"b 1; Conflicts: a\nc 1":      "",
		"b 1; Depends: c (= 1)\nc 1 ": "",
	} {
		p.status = status
		packages, ok := Reuse(p.request(), earlier)
		if got := summary(packages); got != want || ok != (want != "") {
			t.Errorf("with %q got %q, %t; want %q", status, got, ok, want)
		}
	}
}

func TestPickGivesAKernelsPartsAndNoOtherDependency(t *testing.T) {
	index := indexOf(t, pinDefault, `
		linux-image-generic 2; Depends: linux-image-6.8-generic, linux-modules-extra-6.8-generic, linux-firmware
		linux-image-6.8-generic 2; Depends: kmod, linux-modules-6.8-generic (= 2)
		linux-modules-6.8-generic 2; Depends: linux-image-6.8-generic | linux-image-unsigned-6.8-generic
		linux-modules-6.8-generic 3
		linux-modules-extra-6.8-generic 2; Depends: linux-modules-6.8-generic
		busybox 1; Depends: kmod
		kmod 1`)
	for names, want := range map[string]string{
		"linux-image-amd64 linux-image-generic": "linux-image-6.8-generic=2 linux-modules-6.8-generic=2 linux-modules-extra-6.8-generic=2",
		"linux-image-6.8-generic":               "linux-image-6.8-generic=2 linux-modules-6.8-generic=2",
		"busybox":                               "busybox=1",
	} {
		packages, err := Pick([]*Index{index}, "amd64", strings.Fields(names)...)
		if got := summary(packages); err != nil || got != want {
			t.Errorf("%s gives %s, %v; want %s", names, got, err, want)
		}
	}
}

func FuzzResolve(f *testing.F) {
	f.Add(stanzas(smallSystem, ""), statusOf("libc 0; Breaks: gawk (<< 2)"), "gawk")
	f.Add(stanzas(smallSystem, ""), []byte{}, "awk libc=1")
	f.Fuzz(func(t *testing.T, text, status []byte, wanted string) {
		index, err := newIndex(tree.Bytes(text), "main", pinDefault)
		if err != nil {
			return
		}
		request := Request{Arch: "amd64", Packages: strings.Fields(wanted), Status: status, Recommends: true}
		solution, err := Resolve(t.Context(), []*Index{index}, request, Preferences{})
		if err != nil {
			return
		}
		if again, ok := Reuse(request, solution.Packages); !ok || !reflect.DeepEqual(again, solution.Packages) {
			t.Fatalf("%v could not be reused: got %v", solution.Packages, again)
		}
	})
}
