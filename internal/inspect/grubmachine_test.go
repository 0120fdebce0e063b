package inspect

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestGRUBMountsTheExt4ThatTheRealOneDoes(t *testing.T) {
	esp := files{fallback: grubProgram(t, "-p", "/EFI/BOOT"), grubStub: stubText}
	dir := fixtures.WriteFiles(t, grubRoot(t))
	for _, feature := range []string{"extent", "large_dir", "metadata_csum_seed", "inline_data", "ea_inode", "casefold"} {
		image := filepath.Join(t.TempDir(), "root")
		fixtures.Judge(t, "mke2fs", "-q", "-t", "ext4", "-O", feature, "-L", "system", "-d", dir, image, "4M")
		isRefused := fixtures.Command(t, "grub-fstest", image, "cat", grubScript).Run() != nil

		report, got := faults(t, diskOf(t, esp, testPart{content: fixtures.Open(t, image)}), Options{})
		isReported := len(got) > 0 && strings.HasPrefix(got[0], "error grub-filesystem") && strings.Contains(got[0], feature)
		if isReported != isRefused || isRefused != (report.Default == "") {
			t.Errorf("with %s, which GRUB refuses: %v; got %q and the default %q", feature, isRefused, got, report.Default)
		}
	}
}
