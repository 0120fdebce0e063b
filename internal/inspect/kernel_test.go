package inspect

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/binary"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/tree"
)

// bareKernel returns the setup header of a kernel for x86, with as many bytes as that says.
func bareKernel(version string) string {
	const size, versionPointer, versionOffset, headerStart = 4096, 0x20E, 0x300, 0x200
	kernel := make([]byte, size)
	kernel[setupSectorsOffset] = 1
	binary.LittleEndian.PutUint32(kernel[systemSizeOffset:], (size-2*biosSectorSize)/systemSizeUnit)
	copy(kernel[setupMagicOffset:], setupMagic)
	binary.LittleEndian.PutUint16(kernel[versionPointer:], versionOffset-headerStart)
	copy(kernel[versionOffset:], version)
	return string(kernel)
}

func ukiOf(t *testing.T, kernel, initramfs string) string {
	t.Helper()
	return withSections(t, files{".osrel": "ID=u", ".cmdline": "root=LABEL=system", ".linux": kernel, ".initrd": initramfs})
}

// wantFindings checks the findings of a disk whose only entry is a unified kernel image.
func wantFindings(t *testing.T, uki string, opts Options, want ...string) {
	t.Helper()
	_, got := faults(t, sound(t, files{entry: gone, "/EFI/Linux/u.efi": uki}), opts)
	if !slices.EqualFunc(got, want, strings.Contains) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestUKIWithAKernelThatIsCutShort(t *testing.T) {
	initramfs := cpio(t, stockInitramfs)
	wantFindings(t, ukiOf(t, bareKernel("1"), initramfs), Options{})
	wantFindings(t, ukiOf(t, bareKernel("1")[:3000], initramfs), Options{}, `error bad-program entry "u": the kernel in`)
}

func TestUKIWhoseSectionsOverlap(t *testing.T) {
	const addressOffset = 12
	uki := ukiOf(t, bareKernel("1"), cpio(t, stockInitramfs))
	kernelAddress := binary.LittleEndian.Uint32([]byte(uki[strings.Index(uki, ".linux\x00")+addressOffset:]))
	moved := []byte(uki)
	binary.LittleEndian.PutUint32(moved[strings.Index(uki, ".initrd\x00")+addressOffset:], kernelAddress+2048)
	wantFindings(t, string(moved), Options{}, `error bad-program entry "u": the sections .linux and .initrd`)
}

func TestSignatureShowsDamageWithoutSecureBoot(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 1024)
	fixtures.Check(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	fixtures.Check(t, err)
	certificate, err := x509.ParseCertificate(der)
	fixtures.Check(t, err)
	unsigned := ukiOf(t, bareKernel("1 intact"), cpio(t, stockInitramfs))
	program, err := pe.Read(tree.Bytes(unsigned))
	fixtures.Check(t, err)
	image, err := program.Sign(key, certificate)
	fixtures.Check(t, err)
	signed, err := tree.ReadAll(image)
	fixtures.Check(t, err)

	opts := Options{FindDamage: true}
	wantFindings(t, unsigned, opts)
	wantFindings(t, string(signed), opts)
	wantFindings(t, strings.Replace(string(signed), "1 intact", "1 broken", 1), opts, "it has changed since it was signed")
}

func TestInitramfsOfAnotherKernel(t *testing.T) {
	both := changed(stockInitramfs, files{"/usr/lib/modules/2/ext4.ko": ""})
	wantFindings(t, ukiOf(t, bareKernel("2"), cpio(t, both)), Options{})
	wantFindings(t, ukiOf(t, bareKernel("2"), cpio(t, stockInitramfs)), Options{}, "warning wrong-modules", "warning no-root-driver")
}

func TestEmptyInitramfs(t *testing.T) {
	_, got := faults(t, sound(t, files{"/initrd": ""}), Options{})
	if !slices.Contains(got, `warning bad-initramfs entry "a": \initrd is empty`) {
		t.Errorf("got %q", got)
	}
}

func TestRootOnALoopDevice(t *testing.T) {
	for root, want := range map[string][]string{
		"/dev/loop0p2":         {"warning no-root"},
		"/dev/mapper/loop12p1": {"warning no-root"},
		"/dev/sda2":            nil,
	} {
		_, got := faults(t, sound(t, files{entry: "linux /linux\ninitrd /initrd\noptions root=" + root}), Options{})
		if !slices.EqualFunc(got, want, strings.Contains) {
			t.Errorf("with %s: %q", root, got)
		}
	}
}
