package builder_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/cache"
)

const twoPartitions = `
	tree "esp" {;copy "/" { from = "esp" };}
	tree "root" {;copy "/" { from = "root" };unpack "/" { from = "more.tar.gz" };}
	filesystem "root" {;format = "squashfs";tree = tree.root;}
	disk "os" {
	  outputs = ["qcow2"]
	  partition "esp" {;type = "esp";size = "8MiB";tree = tree.esp;}
	  partition "root" {;format = "ext4";tree = tree.root;}
	}`

func newTwoPartitions(t *testing.T) *project {
	t.Helper()
	p := newProject(t, map[string]string{"esp/a": "1", "root/b": "1", "root/large": string(fixtures.Noise(1, 5<<20)), "c": "1"})
	p.sh("tar czf more.tar.gz c")
	return p
}

// settle lets the clock pass the time at which the inputs changed. Until then the cache does not trust their stamps, which would test nothing.
func settle() { time.Sleep(2 * cache.Tick) }

func (p *project) wantSteps(steps ...string) {
	p.Helper()
	if !slices.Equal(p.steps, steps) {
		p.Errorf("the steps were %q, want %q", p.steps, steps)
	}
}

// wantAsIfCold compares the outputs with those of a build that has no cache.
func (p *project) wantAsIfCold(t fixtures.T) {
	p.Helper()
	cold := *p
	cold.opts.Out, cold.opts.NoCache = p.path("cold"), true
	cold.build(twoPartitions)
	fixtures.Judge(t, "diff", "-r", p.path("out"), p.path("cold"))
}

func TestOnlyWhatDependsOnAChangeIsRebuilt(t *testing.T) {
	p := newTwoPartitions(t)
	rebuild := func(change string, steps ...string) {
		t.Helper()
		p.sh(change)
		settle()
		p.build(twoPartitions)
		p.wantSteps(steps...)
		p.wantAsIfCold(t)
	}
	rebuild("", "unpacking more.tar.gz", "compressing filesystem.root", "writing root.squashfs", "writing os.img", "writing os.qcow2")
	rebuild("")
	rebuild("touch esp/a root/*; cp -r root copy; rm -r root; mv copy root; gzip -d more.tar.gz; gzip more.tar -c >more.tar.gz", "unpacking more.tar.gz")
	rebuild("touch -r esp/a time; printf 2 >esp/a; touch -r time esp/a", "writing os.img", "writing os.qcow2")
	rebuild("touch -r root/b time; printf 2 >root/b; touch -r time root/b", "compressing filesystem.root", "writing root.squashfs", "writing os.img", "writing os.qcow2")
	rebuild("printf 1 >root/b", "writing root.squashfs", "writing os.img", "writing os.qcow2")
	rebuild("touch -r out/os.img time; printf x | dd of=out/os.img bs=1 seek=5000000 conv=notrunc; touch -r time out/os.img", "writing os.img")
	rebuild("rm out/root.squashfs", "writing root.squashfs")

	// A damaged cache is made anew, not used.
	cacheDir := strings.TrimPrefix(p.opts.Env[0], "XDG_CACHE_HOME=")
	rebuild(`rm -r out; for f in '`+cacheDir+`'/bootproof/*; do printf xx | dd of="$f" conv=notrunc; done`,
		"unpacking more.tar.gz", "compressing filesystem.root", "writing root.squashfs", "writing os.img", "writing os.qcow2")
}

func TestNoSeriesOfChangesLeavesAnOutputStale(t *testing.T) {
	p := newTwoPartitions(t)
	fixtures.Property(t, func(rt *rapid.T) {
		name := rapid.SampledFrom([]string{"esp/a", "esp/new", "root/b", "root/z"}).Draw(rt, "name")
		if size := rapid.SampledFrom([]int{-1, 1, 1, 5000, 2 << 20}).Draw(rt, "size"); size < 0 {
			fixtures.Check(rt, os.RemoveAll(p.path(name)))
		} else {
			p.write(name, string(fixtures.Noise(rapid.Uint64().Draw(rt, "content"), size)))
			fixtures.Check(rt, os.Chtimes(p.path(name), time.Time{}, time.Unix(1e9, 0)))
		}
		if rapid.Bool().Draw(rt, "settle") {
			settle()
		}
		p.build(twoPartitions)
		p.wantAsIfCold(rt)
	})
}

func TestEarlierOutputIsPatchedOnlyIfNoOneCanSeeIt(t *testing.T) {
	for name, hold := range map[string]func(p *project) string{
		"free":   nil,
		"linked": func(p *project) string { p.sh("ln out/os.img held"); return p.path("held") },
		"open": func(p *project) string {
			f, err := os.Open(p.path("out/os.img"))
			fixtures.Check(t, err)
			t.Cleanup(func() { fixtures.Check(t, f.Close()) })
			return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), f.Fd())
		},
	} {
		p := newTwoPartitions(t)
		settle()
		p.build(twoPartitions)
		p.sh("cp out/os.img first")
		first, err := os.Stat(p.path("out/os.img"))
		fixtures.Check(t, err)
		held := p.path("first")
		if hold != nil {
			held = hold(p)
		}
		for _, content := range []string{"2", "3"} {
			p.write("esp/a", content)
			p.build(twoPartitions)
		}
		p.wantAsIfCold(t)
		fixtures.Judge(t, "cmp", held, p.path("first"))
		if third, err := os.Stat(p.path("out/os.img")); err != nil || os.SameFile(first, third) != (hold == nil) {
			t.Errorf("%s: the first file was used again: %t (%v)", name, os.SameFile(first, third), err)
		}
	}
}

func TestBuildsShareACacheThatIsPrunedUnderThem(t *testing.T) {
	for _, limit := range []string{"1GiB", "0"} {
		p := newTwoPartitions(t)
		spec := p.load(twoPartitions)
		var builds sync.WaitGroup
		for _, out := range []string{"out", "out", "second", "third"} {
			builds.Go(func() {
				opts := builder.Options{Out: p.path(out), Env: append([]string{"BOOTPROOF_CACHE_SIZE=" + limit}, p.opts.Env...)}
				if _, err := builder.Build(t.Context(), spec, spec.Artifacts, opts); err != nil {
					t.Error(err)
				}
			})
		}
		builds.Wait()
		p.sh("diff -r out second && diff -r out third")
		p.wantAsIfCold(t)
	}
}
