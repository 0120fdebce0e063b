package testscripts_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/runner"
)

// A workbench is a folder with a built disk, of which each trial boots an edited copy, with a cache of its own.
type workbench struct {
	dir   string
	image []byte
}

func newWorkbench(t *testing.T) *workbench {
	t.Helper()
	needsBoots(t)
	w := &workbench{dir: t.TempDir()}
	fixtures.Check(t, os.CopyFS(w.dir, os.DirFS("testdata/incremental")))
	fixtures.Output(t, bootproof(w.dir, "build", "-f", "disk.hcl"))
	w.image = []byte(fixtures.ReadFile(t, w.dir, "out/os.img"))
	w.edit(t, nil)
	return w
}

// edit makes the machine's disk the built one, with each text replaced by another of its length.
func (w *workbench) edit(t *testing.T, replacements map[string]string) {
	t.Helper()
	image := w.image
	for old, text := range replacements {
		if !bytes.Contains(image, []byte(old)) {
			t.Fatalf("the disk has no %q", old)
		}
		image = bytes.ReplaceAll(image, []byte(old), []byte(text))
	}
	fixtures.Check(t, os.WriteFile(filepath.Join(w.dir, "edited.img"), image, 0o666))
}

func (w *workbench) command(args ...string) *exec.Cmd {
	cmd := bootproof(w.dir, append([]string{"test", "-f", "tests.hcl", "-o", "results"}, args...)...)
	cmd.Env = append(cmd.Env, "XDG_CACHE_HOME="+filepath.Join(w.dir, "cache"))
	return cmd
}

// run runs one test, and returns its result.
func (w *workbench) run(t *testing.T, test string, args ...string) runner.Result {
	t.Helper()
	var stderr strings.Builder
	cmd := w.command(append(args, "--json", "--run", "^"+test+"$")...)
	cmd.Stderr = &stderr
	output, _ := cmd.Output() // the report says how it went
	report, err := runner.ParseReport(output)
	if err != nil {
		t.Fatalf("%v\n%s", err, &stderr)
	}
	return report.Tests[0]
}

// verdictOf returns a test's fault, or else the last marker that it saw.
func verdictOf(r runner.Result) string {
	if r.Failure != nil {
		return string(r.Failure.Fault)
	}
	markers := r.Boots[0].Markers
	return markers[len(markers)-1].Text
}

func wantVerdict(t *testing.T, r runner.Result, want string) {
	t.Helper()
	if got := verdictOf(r); got != want {
		t.Errorf("the verdict is %q, want %q:\n%s", got, want, r)
	}
}

func wantResumed(t *testing.T, r runner.Result, want bool) {
	t.Helper()
	if resumed := r.Boots[0].ResumedAt > 0; resumed != want {
		t.Errorf("resumed is %t:\n%s", resumed, r)
	}
}

// words returns the last line that the guest prints: a word each from its entry, its initramfs and its root, and one that it wrote.
func words(entry, initramfs, root string) string {
	return fmt.Sprintf("has %s %s %s %[2]s", entry, initramfs, root)
}

func TestIncrementalBoots(t *testing.T) {
	t.Parallel()
	w := newWorkbench(t)
	unedited := words("entry-000000", "initramfs-000000", "root-000000")
	first := w.run(t, "prints", "--incremental")
	wantVerdict(t, first, unedited)
	wantResumed(t, first, false)

	t.Run("an edit at any stage gives the verdict of a cold boot", w.editEachStage)

	w.edit(t, nil)
	t.Run("the console so far is judged again", func(t *testing.T) {
		rejected := w.run(t, "rejects", "--incremental")
		wantVerdict(t, rejected, "rejected")
		wantResumed(t, rejected, true)
	})
	t.Run("watch", w.watch)
	if fixtures.Long() {
		t.Run("what must be cold is", w.bootCold)
	}
}

// A state from after the edit would give the first boot's verdict, which is that of none of these.
func (w *workbench) editEachStage(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := func(kind string) string { return fmt.Sprintf("%s-%06d", kind, 1+random.IntN(999_999)) }
	entry, initramfs, root := word("entry"), word("initramfs"), word("root")
	startOf := func(file string) string {
		return fixtures.Output(t, bootproof(w.dir, "inspect", "out/os.img", "--extract", file))[:512]
	}
	loader, kernel := startOf("esp:/EFI/BOOT/BOOTX64.EFI"), startOf("esp:/payload/linux.vmlinuz")

	type stage struct {
		name, old, text, verdict string
		// isLate is set if the firmware does not read it, so that there is sure to be a state from before.
		isLate bool
	}
	stages := []stage{
		{"table", "EFI PART", "EFI GONE", "uefi-shell", false},
		{"loader", loader, "XX" + loader[2:], "uefi-shell", false},
		{"entry", "entry-000000", entry, words(entry, "initramfs-000000", "root-000000"), false},
		{"kernel", kernel, "XX" + kernel[2:], "wrong-entry", false},
		{"initramfs", "initramfs-000000", initramfs, words("entry-000000", initramfs, "root-000000"), false},
		{"root", "root-000000", root, words("entry-000000", "initramfs-000000", root), true},
	}
	random.Shuffle(len(stages), func(i, j int) { stages[i], stages[j] = stages[j], stages[i] })
	for _, s := range stages {
		t.Run(s.name, func(t *testing.T) {
			w.edit(t, map[string]string{s.old: s.text})
			result := w.run(t, "prints", "--incremental")
			wantVerdict(t, result, s.verdict)
			if s.isLate {
				wantResumed(t, result, true)
			}
			if fixtures.Long() {
				wantVerdict(t, w.run(t, "prints"), s.verdict)
			}
		})
	}
}

func (w *workbench) watch(t *testing.T) {
	cmd := w.command("--watch", "--run", "^prints$")
	output, err := cmd.StdoutPipe()
	fixtures.Check(t, err)
	cmd.Stderr = cmd.Stdout
	fixtures.Check(t, cmd.Start())
	lines := bufio.NewReader(output)
	nextRun := func() (text string) {
		for !strings.Contains(text, "waiting for a change") {
			line, err := lines.ReadString('\n')
			if err != nil {
				t.Errorf("it ended after:\n%s", text)
				break
			}
			text += line
		}
		return text
	}

	fixtures.WantText(t, nextRun(), "resumed at", "root-000000", "1 passed")
	fixtures.Check(t, os.Rename(filepath.Join(w.dir, "tests.hcl"), filepath.Join(w.dir, "away")))
	fixtures.WantText(t, nextRun(), "tests.hcl has changed", "error: ")
	w.edit(t, map[string]string{"root-000000": "root-111111"})
	fixtures.Check(t, os.Rename(filepath.Join(w.dir, "away"), filepath.Join(w.dir, "tests.hcl")))
	fixtures.WantText(t, nextRun(), "resumed at", "root-111111", "1 passed")

	fixtures.Check(t, cmd.Process.Signal(os.Interrupt))
	_, _ = io.Copy(io.Discard, lines)
	fixtures.WantError(t, cmd.Wait(), "exit status 130")
}

func (w *workbench) bootCold(t *testing.T) {
	w.edit(t, nil)
	wantResumed(t, w.run(t, "prints", "--incremental", "--count", "2"), false)
	for test, why := range map[string]string{"budget": "it has a budget", "online": "its network reaches"} {
		fixtures.WantText(t, w.run(t, test, "--incremental").Boots[0].WhyCold, why)
	}

	// No state is from after the point at which this test types, or at which that one cuts the power.
	wantVerdict(t, w.run(t, "answers", "--incremental"), "read early")
	wantVerdict(t, w.run(t, "stops", "--incremental"), "Linux version")

	// The TPM, NVRAM and a read-only drive are as in a cold boot, also for the next one.
	wantResumed(t, w.run(t, "chips", "--incremental"), false)
	chips := w.run(t, "chips", "--incremental")
	wantResumed(t, chips, true)
	if chips.Failure != nil {
		t.Error(chips)
	}

	// A damaged state means a cold boot, and a bundle needs none.
	wantResumed(t, w.run(t, "rejects", "--incremental"), true)
	const damage = `for f in "$0"/cache/bootproof/state-*[0-9a-f]; do
		cp -p $f $f.time; dd if=/dev/urandom of=$f bs=64k count=16 conv=notrunc status=none; touch -r $f.time $f; rm $f.time; done`
	fixtures.Judge(t, "sh", "-ec", damage, w.dir)
	damaged := w.run(t, "prints", "--incremental")
	wantVerdict(t, damaged, words("entry-000000", "initramfs-000000", "root-000000"))
	fixtures.WantText(t, damaged.Boots[0].WhyCold, "damaged")
	fixtures.Check(t, os.RemoveAll(filepath.Join(w.dir, "cache")))
	replayed, _ := bootproof(w.dir, "replay", "results/failures/rejects.bundle").Output()
	fixtures.WantText(t, string(replayed), "the failure came back")
}
