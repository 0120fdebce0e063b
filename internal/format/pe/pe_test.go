package pe

import (
	"crypto/x509"
	debugpe "debug/pe"
	"errors"
	"path/filepath"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/keys"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

func read(t testing.TB, c tree.Content) *File {
	t.Helper()
	f, err := Read(c)
	fixtures.Check(t, err)
	return f
}

func TestSectionsNeverOverlap(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{"filler": string(fixtures.Noise(1, 300000))})
	for _, options := range [][]string{
		nil,
		{"--add-section", ".filler=" + dir + "/filler", "--change-section-vma", ".filler=0x1000000"},
		{"--image-base", "0x14df90000", "--change-addresses", "0x14df90000", "--section-alignment", "0x10000", "--file-alignment", "0x1000"},
	} {
		stub := filepath.Join(t.TempDir(), "stub")
		fixtures.Judge(t, "objcopy", append(options, fixtures.Stub(t), stub)...)
		more := []Section{{".a", fixtures.Noise(1, 1)}, {".b", fixtures.Noise(2, 513)}, {".c", fixtures.Noise(3, 4097)}, {".linux", fixtures.Noise(4, 20<<20)}}
		image, err := read(t, fixtures.Open(t, stub)).With(more...)
		fixtures.Check(t, err)

		f, err := debugpe.NewFile(tree.NewReader(image))
		fixtures.Check(t, err)
		header, own := f.OptionalHeader.(*debugpe.OptionalHeader64), len(f.Sections)-len(more)
		var address, offset uint32
		for i, s := range f.Sections {
			if i >= own && (s.VirtualAddress < address || s.Offset < offset || s.VirtualAddress%header.SectionAlignment+s.Offset%header.FileAlignment+s.Size%header.FileAlignment != 0) {
				t.Errorf("%q: %+v is out of place after %#x and %#x", options, s.SectionHeader, address, offset)
			}
			address, offset = max(address, s.VirtualAddress+s.VirtualSize), max(offset, s.Offset+s.Size)
		}
		if header.SizeOfImage < address || header.SizeOfImage%header.SectionAlignment != 0 || int64(offset) != image.Size() {
			t.Errorf("%q: the image has %#x bytes, and its sections end at %#x", options, header.SizeOfImage, address)
		}
		fixtures.Judge(t, "objcopy", "--dump-section", ".c="+dir+"/c", fixtures.WriteImage(t, image), dir+"/rest")
		if fixtures.ReadFile(t, dir, "c") != string(fixtures.Noise(3, 4097)) {
			t.Errorf("%q: objcopy finds other content", options)
		}
	}
}

func sign(t testing.TB, c tree.Content, stem string) *layout.Image {
	t.Helper()
	key, keyErr := keys.ReadKey(stem + ".key")
	certificate, err := keys.ReadCertificate(stem + ".crt")
	fixtures.Check(t, errors.Join(keyErr, err))
	signed, err := read(t, c).Sign(key, certificate)
	fixtures.Check(t, err)
	return signed
}

func TestSbverifyAcceptsSignaturesAndSbsignsAreAccepted(t *testing.T) {
	dir := t.TempDir()
	fixtures.Check(t, keys.Generate(dir, "test", time.Now()))
	stub := fixtures.Open(t, fixtures.Stub(t))
	twice := fixtures.WriteImage(t, sign(t, sign(t, stub, dir+"/db"), dir+"/KEK"))
	for name, want := range map[string]bool{"db": true, "KEK": true, "PK": false} {
		if err := fixtures.Command(t, "sbverify", "--cert", dir+"/"+name+".crt", twice).Run(); (err == nil) != want {
			t.Errorf("sbverify with %s: %v", name, err)
		}
	}
	fixtures.Judge(t, "cmp", twice, fixtures.WriteImage(t, sign(t, sign(t, stub, dir+"/db"), dir+"/KEK")))

	// This one is signed by a certificate that db has issued.
	fixtures.Judge(t, "sh", "-ec", `cd "$0"; openssl req -new -key PK.key -subj /CN=leaf | openssl x509 -req -CA db.crt -CAkey db.key -out leaf.crt
		sbsign --key PK.key --cert leaf.crt --output theirs "$1"`, dir, fixtures.Stub(t))
	theirs := tree.Bytes(fixtures.ReadFile(t, dir, "theirs"))
	signers, err := read(t, theirs).Signers()
	fixtures.Check(t, err)
	for name, want := range map[string]bool{"db": true, "leaf": true, "KEK": false} {
		root, err := keys.ReadCertificate(dir + "/" + name + ".crt")
		if fixtures.Check(t, err); signers[0].TrustedBy([]*x509.Certificate{root}) != want {
			t.Errorf("%s trusts it: %t", name, !want)
		}
	}
	theirs[5000] ^= 1
	_, err = read(t, theirs).Signers()
	fixtures.WantError(t, err, "changed since it was signed")
}

func TestProgramWithoutASectionCanBeSigned(t *testing.T) {
	dir := t.TempDir()
	fixtures.Check(t, keys.Generate(dir, "test", time.Now()))
	stub, err := read(t, sign(t, fixtures.Open(t, fixtures.Stub(t)), dir+"/KEK")).Without(SBATSection)
	fixtures.Check(t, err)
	image, err := stub.With(Section{SBATSection, fixtures.Noise(1, 5000)})
	fixtures.Check(t, err)
	signed := fixtures.WriteImage(t, sign(t, image, dir+"/db"))
	fixtures.Judge(t, "sbverify", "--cert", dir+"/db.crt", signed)
}

func FuzzRead(f *testing.F) {
	dir := f.TempDir()
	fixtures.Check(f, keys.Generate(dir, "test", time.Now()))
	signed, err := tree.ReadAll(sign(f, fixtures.Open(f, fixtures.Stub(f)), dir+"/db"))
	fixtures.Check(f, err)
	f.Add(0, []byte("MZ"))
	f.Add(0x86, []byte{0xFF})
	f.Add(len(signed)-900, []byte{0})
	f.Fuzz(func(_ *testing.T, at int, patch []byte) {
		data := append(tree.Bytes(nil), signed...)
		copy(data[uint(at)%uint(len(data)):], patch)
		if f, err := Read(data); err == nil {
			// They may fail, but not panic.
			_, _ = f.Signers()
			_ = CheckSBAT(MergeSBAT(f.Text(SBATSection)))
			_, _ = f.Without(SBATSection)
			if image, err := f.With(Section{".new", tree.Bytes(f.Text(".sdmagic"))}); err == nil {
				_, _ = tree.ReadHead(image, 1<<20)
			}
		}
	})
}
