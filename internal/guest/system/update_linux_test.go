package system

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/keys"
	"github.com/bootproof/bootproof/internal/rules/product"
)

func runningSystem(key *product.UpdateKey) *machine {
	return &machine{Release: &product.Release{Name: "Acme Box", Version: "0", Arch: "amd64", UpdateKey: key}}
}

// newUpdate writes a release that is not signed. Each of its files holds its own name.
func newUpdate(t *testing.T) (dir string, r *product.Release) {
	r = &product.Release{FormatVersion: product.FormatVersion, Name: "Acme Box", Version: "2", Arch: "amd64", Tries: 1}
	r.Files = map[string]product.File{}
	files := map[string]string{}
	for _, name := range product.Files {
		files[name] = name
		r.Files[name] = product.File{Size: int64(len(name)), SHA256: fmt.Sprintf("%x", sha256.Sum256([]byte(name)))}
	}
	files[product.Manifest] = string(r.Text())
	return fixtures.WriteFiles(t, files), r
}

// An opensslKey is one that openssl has made, and signs with.
type opensslKey struct {
	*product.UpdateKey
	file string
}

func newOpensslKey(t *testing.T, id string) opensslKey {
	file := filepath.Join(t.TempDir(), "key")
	fixtures.Judge(t, "openssl", "genrsa", "-out", file, "1024") // small, to be quick
	private, err := keys.ReadKey(file)
	fixtures.Check(t, err)
	return opensslKey{&product.UpdateKey{ID: id, Modulus: private.N.Bytes(), Exponent: private.E}, file}
}

func (k opensslKey) sign(t *testing.T, dir string) {
	value := filepath.Join(t.TempDir(), "value")
	fixtures.Judge(t, "openssl", "dgst", "-sha256", "-sign", k.file, "-out", value, filepath.Join(dir, product.Manifest))
	text := k.SignatureText([]byte(fixtures.ReadFile(t, value)))
	fixtures.Check(t, os.WriteFile(filepath.Join(dir, product.SignatureFile), text, 0o644))
}

func vetFolder(m *machine, dir string) error {
	next, err := openRelease(dir)
	if err != nil {
		return err
	}
	return m.vet(next)
}

func TestSystemWithAKeyTakesOnlyWhatThatHasSigned(t *testing.T) {
	ours, theirs := newOpensslKey(t, "ours"), newOpensslKey(t, "theirs")
	m := runningSystem(ours.UpdateKey)
	dir, described := newUpdate(t)
	write := func(name, text string) {
		fixtures.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644))
	}

	fixtures.WantError(t, vetFolder(m, dir), "unsigned: ")
	write(product.SignatureFile, "")
	fixtures.WantError(t, vetFolder(m, dir), "bad-signature: signature.json is damaged")
	write(product.SignatureFile, `{"format_version": 2}`)
	fixtures.WantError(t, vetFolder(m, dir), "bad-signature: signature.json has format version 2")

	// The key that an update names for itself does not count.
	described.UpdateKey = theirs.UpdateKey
	write(product.Manifest, string(described.Text()))
	theirs.sign(t, dir)
	fixtures.WantError(t, vetFolder(m, dir), `wrong-key: it is signed with the key "theirs"`)
	fixtures.Check(t, vetFolder(runningSystem(nil), dir))
	theirs.ID = ours.ID
	theirs.sign(t, dir)
	fixtures.WantError(t, vetFolder(m, dir), "bad-signature: manifest.json is not what was signed")

	ours.sign(t, dir)
	fixtures.Check(t, vetFolder(m, dir))
}

func TestSignedUpdateWithAnyByteChangedIsRefused(t *testing.T) {
	key := newOpensslKey(t, "ours")
	m := runningSystem(key.UpdateKey)
	dir, _ := newUpdate(t)
	key.sign(t, dir)
	for _, name := range append([]string{product.Manifest}, product.Files...) {
		path := filepath.Join(dir, name)
		original := fixtures.ReadFile(t, path)
		variants := []string{original + "\n", original[:len(original)-1]}
		for at := range len(original) {
			changed := []byte(original)
			changed[at] ^= 1
			variants = append(variants, string(changed))
		}
		for _, text := range variants {
			fixtures.Check(t, os.WriteFile(path, []byte(text), 0o644))
			fixtures.WantError(t, vetFolder(m, dir), name)
		}
		fixtures.Check(t, os.WriteFile(path, []byte(original), 0o644))
		fixtures.Check(t, vetFolder(m, dir))
	}
}

func TestWhatIsInstalledIsWhatWasChecked(t *testing.T) {
	key := newOpensslKey(t, "ours")
	m := runningSystem(key.UpdateKey)
	dir, _ := newUpdate(t)
	key.sign(t, dir)
	next, err := openRelease(dir)
	fixtures.Check(t, err)
	fixtures.Check(t, m.vet(next))

	fixtures.Check(t, os.WriteFile(filepath.Join(dir, product.Manifest), []byte("{}"), 0o644))
	staged, err := next.copyTo(t.TempDir())
	fixtures.Check(t, err)
	fixtures.Check(t, vetFolder(m, staged.dir))

	fixtures.Check(t, os.WriteFile(filepath.Join(dir, product.Kernel), []byte("other"), 0o644))
	_, err = next.copyTo(t.TempDir())
	fixtures.WantError(t, err, product.Kernel+" is damaged")
}
