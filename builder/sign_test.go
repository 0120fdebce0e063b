package builder_test

import (
	"crypto"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/keys"
)

func newSigned(t *testing.T) (p *project, spec func(keys string) string) {
	t.Helper()
	p = newProject(t, map[string]string{"vmlinuz": fixtures.ReadFile(t, fixtures.Stub(t))})
	fixtures.Check(t, keys.Generate(p.path("keys"), "test", time.Now()))
	return p, func(keys string) string {
		return `secure_boot "s" {;` + keys + `;};kernel "k" { image = "vmlinuz" };uki "u" {;kernel = kernel.k;secure_boot = secure_boot.s;}
			disk "d" {;partition "esp" { type = "esp" };boot {;secure_boot = secure_boot.s;entry "k" { kernel = kernel.k };entry "u" { uki = uki.u };};}`
	}
}

func TestEveryWayToSignGivesTheSameBytes(t *testing.T) {
	p, spec := newSigned(t)
	p.build(spec(`keys = "keys"`))
	p.sh(`mv out first; mcopy -i first/d.img@@1M ::EFI/BOOT/BOOTX64.EFI ::payload/k.vmlinuz ::EFI/Linux/u.efi .; cmp u.efi first/u.efi
		for f in BOOTX64.EFI k.vmlinuz u.efi; do sbverify --cert keys/db.crt $f; done`)
	same := func(keys string) {
		t.Helper()
		p.build(spec(keys))
		p.sh("diff -r first out; rm -r out")
	}
	p.sh("openssl rsa -in keys/db.key -traditional -outform der -out key.der; openssl x509 -in keys/db.crt -outform der -out db.der")
	same(`key = "key.der";certificate = "db.der"`)

	const detached = `certificate = "keys/db.crt";signatures = "signatures"`
	fixtures.WantError(t, p.try(spec(detached)), `secure_boot "s"`, "--export-digests")
	p.opts.ExportDigests = p.path("signatures")
	p.build(spec(detached))
	p.opts.ExportDigests = ""
	const signAll = `for f in signatures/*.digest; do openssl pkeyutl -sign -pkeyopt digest:sha256 -inkey keys/%s.key -in $f -out ${f%%.digest}.sig; done`
	p.sh("test ! -e out/d.img;" + fmt.Sprintf(signAll, "KEK"))
	fixtures.WantError(t, p.try(spec(detached)), "the signature of u.efi does not match its certificate")
	p.sh(fmt.Sprintf(signAll, "db"))
	same(detached)

	key, err := keys.ReadKey(p.path("keys/db.key"))
	fixtures.Check(t, err)
	p.opts.Signers = map[string]crypto.Signer{"s": key}
	same(`certificate = "keys/db.crt"`)
}

func TestPrivateKeysGoNowhere(t *testing.T) {
	p, spec := newSigned(t)
	p.opts.SBOM = true
	p.build(spec(`keys = "keys"`))
	p.sh(`! grep -rF "$(sed -n 5p keys/db.key)" out '` + strings.TrimPrefix(p.opts.Env[0], "XDG_CACHE_HOME=") + `'`)
	for _, leak := range []string{
		inFormat("squashfs", `copy "/" { from = "." }`), inFormat("ext4", `file "/k" { content = file("keys/PK.key") }`),
		`disk "e" {;partition "p" { image = "keys/db.key" };}`,
	} {
		fixtures.WantError(t, p.try(spec(`keys = "keys"`)+";"+leak), "is a private key of Secure Boot")
	}
	err := p.try(spec(`key = "keys/db.crt";certificate = "keys/db.crt"`))
	fixtures.WantError(t, err, "is not an RSA private key")
	fixtures.WantError(t, p.try(spec(`key = "keys/PK.key";certificate = "keys/db.crt"`)), "its key does not match its certificate")
}
