package kernel

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// distributionKernel returns the kernel of the distribution's package, which the boot tests use too, and a root with its modules.
func distributionKernel(t *testing.T) (*Kernel, kmodRoot) {
	t.Helper()
	h, a := host.New(os.Environ()), arch.Arch(runtime.GOARCH)
	c, err := cache.Open(h)
	fixtures.Check(t, err)
	reader := &source.Reader{
		Cache: c, Temp: t.TempDir(), Started: time.Now(),
		Step: func(string) layout.Meter { return nil }, Warn: func(message string) { t.Log(message) },
	}
	t.Cleanup(func() { fixtures.Check(t, reader.Close()) })
	apt, err := h.Apt(a)
	fixtures.Check(t, err)
	debs, err := reader.Package(t.Context(), h, a, apt.KernelPackage)
	fixtures.Check(t, err)
	files := tree.New()
	for _, path := range debs {
		deb, err := reader.Open(path)
		fixtures.Check(t, err)
		_, err = reader.Unpack(t.Context(), files, deb, source.UnpackOptions{})
		fixtures.Check(t, err)
	}
	k, err := FromRoot(files, "")
	fixtures.Check(t, err)
	root := kmodRoot{dir: t.TempDir(), version: k.Version}
	root.write(t, k.folder.Tree, func(string) bool { return true })

	// The test reads each module several times, which would take minutes if they stayed compressed.
	fixtures.Judge(t, "find", root.dir, "-name", "*.ko.xz", "-exec", "xz", "-d", "{}", "+")
	fixtures.Judge(t, "find", root.dir, "-name", "*.ko.zst", "-exec", "zstd", "-dq", "--rm", "{}", "+")
	k.folder = &folder{Tree: tree.New()}
	fixtures.Check(t, reader.Copy(t.Context(), k.folder.Tree, "/", root.path(""), source.CopyOptions{}))
	return k, root
}

// A kmodRoot is a folder with a kernel's modules, for kmod's tools.
type kmodRoot struct {
	dir     string
	version string
}

// write copies some files to the kernel's folder.
func (r kmodRoot) write(t *testing.T, files *tree.Tree, wanted func(name string) bool) {
	t.Helper()
	for name, n := range files.All() {
		if n.Kind != tree.File || !wanted(name) {
			continue
		}
		data, err := tree.ReadAll(n.Content)
		fixtures.Check(t, err)
		fixtures.Check(t, os.MkdirAll(filepath.Dir(r.path(name)), 0o755))
		fixtures.Check(t, os.WriteFile(r.path(name), data, 0o644))
	}
}

func (r kmodRoot) path(name string) string {
	return filepath.Join(r.dir, "lib/modules", r.version, name)
}

func (r kmodRoot) modprobe(t *testing.T, args ...string) string {
	t.Helper()
	return fixtures.Judge(t, "modprobe", append([]string{"-d", r.dir, "-S", r.version, "-C", os.DevNull}, args...)...)
}

// showDepends returns, for each name, the modules that modprobe would load, in order.
func (r kmodRoot) showDepends(t *testing.T, names []string) [][]string {
	t.Helper()
	// A command between the names shows where each answer ends.
	config := fixtures.WriteFiles(t, map[string]string{"end.conf": "install end_mark END\n"})
	args := []string{"-d", r.dir, "-S", r.version, "-C", config, "--show-depends", "--all"}
	for _, name := range names {
		args = append(args, name, "end_mark")
	}
	var answers [][]string
	var answer []string
	for line := range strings.Lines(fixtures.Judge(t, "modprobe", args...)) {
		words := strings.Fields(line)
		switch {
		case words[0] == "install":
			answers = append(answers, answer)
			answer = nil
		case words[0] == "insmod" && !slices.Contains(answer, moduleName(words[1])):
			answer = append(answer, moduleName(words[1]))
		}
	}
	if len(answers) != len(names) {
		t.Fatalf("modprobe answered %d of %d names", len(answers), len(names))
	}
	return answers
}

// indexes returns what the text files say, and what modprobe reads from the binary ones, as sorted lines.
func (r kmodRoot) indexes(t *testing.T, names []string) []string {
	t.Helper()
	var lines []string
	add := func(source, text string) {
		for line := range strings.Lines(text) {
			lines = append(lines, source+" "+strings.TrimSpace(line))
		}
	}
	for _, name := range []string{"modules.alias", "modules.symbols", "modules.softdep", "modules.devname"} {
		add(name, fixtures.ReadFile(t, r.path(name)))
	}
	for line := range strings.Lines(fixtures.ReadFile(t, r.path("modules.dep"))) {
		words := strings.Fields(line)
		slices.Sort(words[1:]) // several orders load
		add("modules.dep", strings.Join(words, " "))
	}
	add("showconfig", r.modprobe(t, "--showconfig"))
	for i, answer := range r.showDepends(t, names) {
		add("show-depends", fmt.Sprint(names[i], slices.Sorted(slices.Values(answer))))
	}
	slices.Sort(lines)
	return lines
}

// joinSoftDependencies rewrites a root's indexes so that modprobe heeds all of a module's soft and weak dependencies.
func (r kmodRoot) joinSoftDependencies(t *testing.T) {
	t.Helper()
	weak, _ := os.ReadFile(r.path("modules.weakdep")) // depmod writes it since version 33
	joined := map[string]string{}
	for line := range strings.Lines(fixtures.ReadFile(t, r.path("modules.softdep")) + string(weak)) {
		if words := strings.Fields(line); words[0] != "#" {
			joined[words[1]] += " pre: " + strings.Join(words[2:], " ")
		}
	}
	var text []byte
	for module, words := range joined {
		text = fmt.Appendln(text, "softdep", module+words)
	}
	fixtures.Check(t, os.WriteFile(r.path("modules.softdep"), text, 0o644))
}

var bracket = regexp.MustCompile(`\[(.)[^\]]*\]`)

// sampleAliases returns names that some of the patterns match.
func sampleAliases(random *rand.Rand, aliases []alias, count int) []string {
	var names []string
	for range count {
		name := bracket.ReplaceAllString(aliases[random.IntN(len(aliases))].Pattern, "$1")
		names = append(names, strings.NewReplacer("*", "00", "?", "0", "_", "-").Replace(name))
	}
	return names
}

func namesOf(modules []*Module) []string {
	var names []string
	for _, m := range modules {
		names = append(names, m.Name)
	}
	return names
}

func noRequests(string) []string { return nil }

func TestAgreesWithKmodOnARealKernel(t *testing.T) {
	if testing.Short() {
		t.Skip("-short downloads no kernel")
	}
	k, root := distributionKernel(t)
	system := tree.New()
	fixtures.Check(t, k.InstallAll(t.Context(), system, ""))
	installed := findFolder(system, k.Version, moduleParents)
	root.write(t, installed.Tree, func(name string) bool {
		return strings.HasPrefix(name, "/modules.") && fileAt(k.folder.Tree, name) == nil
	})

	names := slices.Sorted(maps.Keys(k.folder.byName))
	names = slices.AppendSeq(names, maps.Keys(k.folder.builtins()))
	aliases := installed.indexedAliases()
	if len(names) < 1000 || len(aliases) < 1000 {
		t.Fatalf("the kernel has only %d modules and %d aliases", len(names), len(aliases))
	}
	random, count := rand.New(rand.NewPCG(1, 2)), 100
	if fixtures.Long() {
		count = 3000
	}
	// Nearly all aliases are of devices, so the others are sampled apart.
	others := slices.DeleteFunc(slices.Clone(aliases), func(a alias) bool { return strings.Contains(a.Pattern, ":") })
	names = slices.Concat(names, sampleAliases(random, aliases, count), sampleAliases(random, others, count),
		sampleAliases(random, k.folder.builtinAliases(), count/10), []string{"symbol:jbd2_journal_start"})

	ours := root.indexes(t, names)
	fixtures.Judge(t, "depmod", "-b", root.dir, "-C", os.DevNull, k.Version)
	theirs := root.indexes(t, names)
	for i := range min(len(ours), len(theirs)) {
		if ours[i] != theirs[i] {
			t.Fatalf("our indexes give\n%s\nwhere depmod's give\n%s", ours[i], theirs[i])
		}
	}
	if len(ours) != len(theirs) {
		t.Fatalf("our indexes give %d lines, and depmod's %d", len(ours), len(theirs))
	}

	root.joinSoftDependencies(t)
	for i, want := range root.showDepends(t, names) {
		modules, err := k.resolve(t.Context(), names[i:i+1], noRequests)
		fixtures.Check(t, err)
		got := namesOf(modules)
		if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
			t.Errorf("%s gives %q, and with modprobe %q", names[i], got, want)
		}
		for place, m := range modules {
			for _, needed := range m.depends() {
				if slices.Index(got, needed) > place {
					t.Errorf("%s loads %s before %s, which it needs", names[i], m.Name, needed)
				}
			}
		}
	}
}
