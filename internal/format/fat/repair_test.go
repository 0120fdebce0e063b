package fat

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

func isNew(path string) bool { return strings.HasPrefix(path, "/NEW") }

// A change is made by mtools, and any of its sectors is then lost.
func TestRepairLeavesFsckNothingToDo(t *testing.T) {
	for _, options := range []string{"-F 12 -s 1 1000", "-F 16 -s 1 3000", "-F 32 -s 1 34000"} {
		dir := fixtures.WriteFiles(t, map[string]string{"kept": string(fixtures.Noise(1, 9000)), "junk": string(fixtures.Noise(2, 200_000))})
		fixtures.Judge(t, "sh", "-ec", `cd "$0"; mkfs.fat -C before $1; mcopy -i before kept junk ::; mmd -i before ::D; mcopy -i before kept ::D/OLD; mdel -i before ::junk
			cp before after; mmd -i after ::NEW ::NEW/SUB; mcopy -i after junk ::NEW/SUB; mmove -i after ::D/OLD ::MOVED
			for n in $(seq 20); do mcopy -i after kept ::D/$n; done`, dir, options)
		before, after := []byte(fixtures.ReadFile(t, dir, "before")), []byte(fixtures.ReadFile(t, dir, "after"))
		if repair, err := PlanRepair(tree.Bytes(after), isNew); err != nil || repair.folders != nil || repair.tables != nil {
			t.Fatalf("a volume that is whole needs %+v: %v", repair, err)
		}
		faulty := 0
		fixtures.Property(t, func(rt *rapid.T) {
			const changed = 1 << 20
			cut, lost := slices.Clone(after[:min(len(after), changed)]), fixtures.Noise(rapid.Uint64().Draw(rt, "seed"), changed/512)
			for at := 0; at < len(cut); at += 512 {
				if lost[at/512]%3 == 0 {
					copy(cut[at:at+512], before[at:])
				}
			}
			path := filepath.Join(dir, "cut")
			fixtures.Check(rt, os.WriteFile(path, cut, 0o666))
			fixtures.Check(rt, os.Truncate(path, int64(len(after))))
			f, err := os.OpenFile(path, os.O_RDWR, 0)
			fixtures.Check(rt, err)
			defer f.Close()
			volume, err := tree.OpenFile(f, tree.Stamp{})
			fixtures.Check(rt, err)
			repair, err := PlanRepair(volume, isNew)
			fixtures.Check(rt, err)
			fixtures.Check(rt, repair.Apply(f))
			faulty += len(repair.Faults)
			fixtures.Judge(rt, "fsck.fat", "-n", path)
			if got := fixtures.Judge(rt, "mtype", "-i", path, "::kept"); !bytes.Equal([]byte(got), fixtures.Noise(1, 9000)) {
				rt.Fatal("a file that was not touched has changed")
			}
		})
		if faulty == 0 {
			t.Errorf("with %s no cut did any harm", options)
		}
	}
}

func FuzzPlanRepair(f *testing.F) {
	image, _, err := Plan(fixtures.Sample(f, fixtures.FilesOnly), Options{Size: 64 << 10})
	fixtures.Check(f, err)
	fixtures.FuzzReader(f, func(c tree.Content) (decode.Volume, error) {
		_, err := PlanRepair(c, isNew)
		return decode.Volume{Tree: tree.New()}, err
	}, image)
}
