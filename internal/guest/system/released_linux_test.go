package system

import (
	"os"
	"path"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/rules/product"
)

// releasedDir has the manifest and the boot entries of a disk that the first release of bootproof installed. They never change.
const releasedDir = "testdata/released-1"

func TestReleasedManifestIsReadAndWrittenAsItWas(t *testing.T) {
	r, err := openRelease(releasedDir)
	fixtures.Check(t, err)
	if got := string(r.Text()); got != string(r.manifest) {
		t.Errorf("got\n%s", got)
	}
	if r.FormatVersion != product.FormatVersion {
		t.Error("systems in the field refuse a release with another format version")
	}
}

// A new release that runs on an old disk must find its kernels, and write its entries, where the old one did.
func TestEntriesOfAReleasedDiskAreWrittenAsTheyWere(t *testing.T) {
	r, err := openRelease(releasedDir)
	fixtures.Check(t, err)
	for _, name := range []string{"acme-box-normal+3.conf", "acme-box-previous+3.conf", "acme-box-recovery.conf"} {
		text := fixtures.ReadFile(t, releasedDir, name)
		boot := r.ParseBoot(bls.ParseEntry(name, text).Options)
		e := r.Entry(boot)
		if e.File != path.Join(bls.EntriesDir, name) || e.Text() != text {
			t.Errorf("%s has become %s:\n%s", name, e.File, e.Text())
		}
	}
}

// releasedUpdate returns an update with the released manifest, but for the digests, as the files are not kept.
func releasedUpdate(t *testing.T) release {
	old, err := openRelease(releasedDir)
	fixtures.Check(t, err)
	dir, described := newUpdate(t)
	manifest := string(old.manifest)
	for _, name := range product.Files {
		manifest = strings.Replace(manifest, old.Files[name].SHA256, described.Files[name].SHA256, 1)
	}
	fixtures.Check(t, os.WriteFile(path.Join(dir, product.Manifest), []byte(manifest), 0o644))
	update, err := openRelease(dir)
	fixtures.Check(t, err)
	return update
}

func TestReleasedUpdateIsTakenByASystemWithoutAKey(t *testing.T) {
	update := releasedUpdate(t)
	fixtures.Check(t, runningSystem(nil).vet(update))
	fixtures.WantError(t, runningSystem(&product.UpdateKey{}).vet(update), "unsigned")
}

// Such a release would look for its entries on the ESP, and so never mark a boot good.
func TestReleasedUpdateIsRefusedOnAnXBOOTLDR(t *testing.T) {
	m, update := runningSystem(nil), releasedUpdate(t)
	m.Partitions = product.Partitions{product.RoleBoot: "an id"}
	fixtures.WantError(t, m.vet(update), "cannot run on a disk with an XBOOTLDR partition")
	update.LayoutVersion = product.LayoutWithXBOOTLDR
	fixtures.Check(t, m.vet(update))
}
