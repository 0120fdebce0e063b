package apt

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

// A realApt is apt-get with a state of its own.
type realApt struct {
	t   *testing.T
	dir string
}

// newRealApt reads none of the host's configuration but what the settings name.
func newRealApt(t *testing.T, arch, settings string) realApt {
	t.Helper()
	dir := fixtures.WriteFiles(t, map[string]string{"status": "", "empty/.keep": "", "lists/partial/.keep": ""})
	config := `Dir::State "DIR"; Dir::State::Status "DIR/status"; Dir::Cache "DIR"; Dir::Log "DIR"; Dir::Etc::Parts "DIR/empty";
		Dir::Etc::Main "DIR/none"; Dir::Etc::Preferences "DIR/none"; Dir::Etc::PreferencesParts "DIR/empty";
		Acquire::GzipIndexes "true"; Acquire::Languages "none"; APT::Get::Always-Include-Phased-Updates "true";
		APT::Architecture "` + arch + `"; APT::Architectures "` + arch + `";` + settings
	fixtures.Check(t, os.WriteFile(filepath.Join(dir, "conf"), []byte(strings.ReplaceAll(config, "DIR", dir)), 0o644))
	return realApt{t, dir}
}

func (a realApt) run(args ...string) (string, error) {
	cmd := fixtures.Command(a.t, "apt-get", args...)
	cmd.Env = append(cmd.Env, "APT_CONFIG="+filepath.Join(a.dir, "conf"))
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// setStatus also removes apt's cache, which goes by the file's size and its time in seconds.
func (a realApt) setStatus(status []byte) {
	fixtures.Check(a.t, os.WriteFile(filepath.Join(a.dir, "status"), status, 0o644))
	fixtures.Check(a.t, os.RemoveAll(filepath.Join(a.dir, "pkgcache.bin")))
}

var installLine = regexp.MustCompile(`(?m)^Inst (\S+) (?:\[(\S+)\] )?\((\S+)`)

// simulate returns what apt would install, as summary writes it. It returns false if apt fails, or would remove a package.
func (a realApt) simulate(args ...string) (string, bool) {
	out, err := a.run(append([]string{"--simulate", "--no-remove"}, args...)...)
	var packages []Package
	for _, match := range installLine.FindAllStringSubmatch(out, -1) {
		// apt takes a stanza of the status file that lacks some fields for another build of the same version.
		if match[2] != match[3] {
			packages = append(packages, Package{Name: match[1], Version: match[3]})
		}
	}
	sortByName(packages)
	return summary(packages), err == nil
}

func (a realApt) install(request Request) (string, bool) {
	options := []string{"install", "--no-upgrade", "-o", fmt.Sprint("APT::Install-Recommends=", request.Recommends)}
	return a.simulate(append(options, request.Packages...)...)
}

// accepts reports whether apt finds nothing broken once packages have been installed.
func (a realApt) accepts(before, packages []Package) bool {
	byName := map[string]Package{}
	for _, p := range slices.Concat(before, packages) {
		byName[p.Name] = p
	}
	a.setStatus(StatusAfter(nil, slices.Collect(maps.Values(byName))))
	defer a.setStatus(StatusAfter(nil, before))
	_, err := a.run("--simulate", "check")
	return err == nil
}

// hostIndexes returns the indexes that apt has, in its order.
func hostIndexes(t *testing.T, a realApt, lists string) []*Index {
	t.Helper()
	files, err := a.run("indextargets", "--format", "$(FILENAME)", "Created-By: Packages")
	fixtures.Check(t, err)
	releases, err := filepath.Glob(filepath.Join(lists, "*Release"))
	fixtures.Check(t, err)
	var indexes []*Index
	for i, file := range strings.Fields(files) {
		pin := pinDefault
		for _, name := range releases {
			if strings.HasPrefix(file, name[:strings.LastIndex(name, "_")+1]) {
				pin = parseRelease([]byte(fixtures.ReadFile(t, name))).pin()
			}
		}
		plain := filepath.Join(a.dir, fmt.Sprint("index", i))
		fixtures.Judge(t, "sh", "-c", `/usr/lib/apt/apt-helper cat-file "$1" >"$2"`, "sh", file, plain)
		index, err := newIndex(fixtures.Open(t, plain), "host", pin)
		fixtures.Check(t, err)
		indexes = append(indexes, index)
	}
	return indexes
}

func difference(got, want string) string {
	only := func(a, b string) []string {
		return slices.DeleteFunc(strings.Fields(a), func(word string) bool { return slices.Contains(strings.Fields(b), word) })
	}
	return fmt.Sprintf("only we have %s, and only apt has %s", only(got, want), only(want, got))
}

func TestRealPackagesResolveAsWithApt(t *testing.T) {
	lists := fixtures.AptLists(t)
	a := newRealApt(t, runtime.GOARCH, fmt.Sprintf("Dir::State::Lists %q;", lists))
	indexes := hostIndexes(t, a, lists)

	// This is how mmdebstrap chooses its variant "apt".
	want, _ := a.simulate("dist-upgrade", "--no-install-recommends")
	base, err := Resolve(t.Context(), indexes, Request{Arch: runtime.GOARCH}, Preferences{})
	fixtures.Check(t, err)
	if got := summary(base.Packages); got != want || !strings.Contains(got, "dpkg=") {
		t.Fatalf("in the base, %s", difference(got, want))
	}
	status := StatusAfter(nil, base.Packages)
	a.setStatus(status)

	var names []string
	for _, index := range indexes {
		names = slices.AppendSeq(names, maps.Keys(index.stanzas))
	}
	slices.Sort(names)
	samples := 2
	if fixtures.Long() {
		samples = 200
	}
	compared := 0
	for seed := range samples {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		request := Request{Arch: runtime.GOARCH, Status: status, Recommends: seed%2 == 1}
		for range 1 + random.IntN(4) {
			request.Packages = append(request.Packages, names[random.IntN(len(names))])
		}
		if seed == 0 {
			request.Packages = []string{"systemd-sysv", "udev", "nginx", "openssh-server", "sudo"}
		}
		want, ok := a.install(request)
		solution, err := Resolve(t.Context(), indexes, request, Preferences{})
		got := summary(solution.Packages)
		switch {
		case ok && err != nil:
			t.Errorf("seed %d, %s: apt has a solution, but: %v", seed, request.Packages, err)
		case ok && got != want:
			t.Errorf("seed %d, %s: %s", seed, request.Packages, difference(got, want))
		case ok:
			compared++
		case err == nil && !a.accepts(base.Packages, solution.Packages):
			t.Errorf("seed %d, %s: apt finds our solution broken", seed, request.Packages)
		}
	}
	t.Logf("%d of %d samples gave the same packages", compared, samples)
	if compared < samples/2 {
		t.Error("apt solved too few samples to show anything")
	}
}

// randomIndex returns an index, as stanzas reads it, in which each package has one version or two.
func randomIndex(random *rand.Rand, size int, conflicts bool) string {
	relation := func() string {
		name := fmt.Sprint("p", random.IntN(size))
		if random.IntN(4) == 0 {
			name = fmt.Sprint("v", random.IntN(3))
		}
		return name + []string{"", "", "", "", " (>= 1)", " (>= 2)", " (<< 2)"}[random.IntN(7)]
	}
	relations := func(most, alternatives int) string {
		var groups []string
		for range random.IntN(most + 1) {
			group := relation()
			for range random.IntN(alternatives) {
				group += " | " + relation()
			}
			groups = append(groups, group)
		}
		return strings.Join(groups, ", ")
	}
	var text string
	for i := range size {
		for version := range 1 + random.IntN(2) {
			text += fmt.Sprintf("p%d %d; Priority: %s; Depends: %s; Recommends: %s",
				i, version+1, priorities[2+random.IntN(2)], relations(2, 3), relations(1, 2))
			if random.IntN(2) == 0 {
				text += fmt.Sprintf("; Provides: v%d%s", random.IntN(3), []string{"", " (= 1)", " (= 2)"}[random.IntN(3)])
			}
			if conflicts {
				text += fmt.Sprintf("; %s: %s", []string{"Conflicts", "Breaks"}[random.IntN(2)], relations(1, 1))
			}
			text += "\n"
		}
	}
	return text
}

// apt may give up where there is a solution, and after a dead end it may find another one. But what it solves must be solved,
// and it must accept every solution.
func TestRandomRepositoriesResolveAsWithApt(t *testing.T) {
	seeds := 4
	if fixtures.Long() {
		seeds = 400
	}
	solved, same := 0, 0
	for seed := range seeds {
		random := rand.New(rand.NewPCG(uint64(seed), 1))
		p := problem{index: randomIndex(random, 14, seed%2 == 0), wanted: "p0 p1", recommends: seed%3 == 0}
		repository := fixtures.WriteFiles(t, map[string]string{"Packages": string(stanzas(p.index, ""))})
		a := newRealApt(t, "amd64", `Dir::Etc::SourceList "DIR/sources.list"; Dir::Etc::SourceParts "DIR/empty"; APT::Sandbox::User "";`)
		fixtures.Check(t, os.WriteFile(filepath.Join(a.dir, "sources.list"), []byte("deb [trusted=yes] copy:"+repository+" ./\n"), 0o644))
		if out, err := a.run("update"); err != nil {
			t.Fatal(out)
		}
		want, ok := a.install(p.request())
		solution, err := p.solve(t)
		switch {
		case ok && err != nil:
			t.Errorf("seed %d: apt installs %s, but: %v\n%s", seed, want, err, p.index)
		case err == nil && !a.accepts(nil, solution.Packages):
			t.Errorf("seed %d: apt finds %s broken\n%s", seed, summary(solution.Packages), p.index)
		case ok && summary(solution.Packages) == want:
			same++
		}
		if ok {
			solved++
		}
	}
	t.Logf("apt solved %d of %d, and %d gave the same packages", solved, seeds, same)
	if same == 0 || same < solved*3/4 {
		t.Error("too few gave the same packages")
	}
}

// isSolvable tries every choice of versions that keeps the installed packages, none older than it is.
func isSolvable(s *system, k *catalog, names, wanted []string) bool {
	if len(names) == 0 {
		return s.isSound() && s.hasAll(wanted)
	}
	if isSolvable(s, k, names[1:], wanted) {
		return true
	}
	for _, c := range k.choices(names[0], !slices.Contains(wanted, names[0]) || k.installed[names[0]] != nil) {
		s.push(c)
		found := isSolvable(s, k, names[1:], wanted)
		s.pop()
		if found {
			return true
		}
	}
	return false
}

func TestASolutionIsFoundWheneverThereIsOne(t *testing.T) {
	seeds := 100
	if fixtures.Long() {
		seeds = 20000
	}
	counts := map[bool]int{}
	for seed := range seeds {
		random := rand.New(rand.NewPCG(uint64(seed), 2))
		p := problem{index: randomIndex(random, 6, true), wanted: "p0 p1", recommends: seed%3 == 0}
		request := p.request()
		if first, err := (problem{index: p.index, wanted: "p5=1"}).solve(t); err == nil && seed%2 == 0 {
			request.Status = StatusAfter(nil, first.Packages)
		}
		installed, err := parseStatus(request.Status, "amd64")
		fixtures.Check(t, err)
		indexes := []*Index{indexOf(t, pinDefault, p.index)}
		k := newCatalog("amd64", indexes, installed)
		want := isSolvable(newSystem(installed), k, slices.Sorted(maps.Keys(indexes[0].stanzas)), request.Packages)
		solution, err := Resolve(t.Context(), indexes, request, Preferences{})
		if (err == nil) != want {
			t.Fatalf("seed %d: solvable is %t, but the error is: %v\n%s", seed, want, err, p.index)
		}
		if again, ok := Reuse(request, solution.Packages); want && (!ok || !reflect.DeepEqual(again, solution.Packages)) {
			t.Fatalf("seed %d: %s could not be reused\n%s", seed, summary(solution.Packages), p.index)
		}
		counts[want]++
	}
	if counts[true] == 0 || counts[false] == 0 {
		t.Errorf("the problems are all of one kind: %v", counts)
	}
}
