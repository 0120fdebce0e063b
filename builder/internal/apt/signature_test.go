package apt

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
)

const releaseText = "Suite: stable\n- a line that needs escaping \nSHA256:\n"

func keyringOf(t *testing.T, files ...string) *Keyring {
	t.Helper()
	keyring := &Keyring{}
	for _, file := range files {
		fixtures.Check(t, keyring.Add([]byte(file)))
	}
	return keyring
}

func verifyInline(v verifier, file string) error {
	signed, err := splitInRelease([]byte(file))
	if err != nil {
		return err
	}
	return v.verify(signed)
}

func TestSignaturesThatGPGMakes(t *testing.T) {
	s := fixtures.NewSigner(t)
	const past = "--faked-system-time=20200101T000000!"
	s.GPG(past, "--quick-generate-key", "expired@a.invalid", "ed25519", "sign", "1y")
	s.GPG("--quick-generate-key", "rsa@a.invalid", "rsa2048", "sign", "never")
	s.GPG("--quick-generate-key", "short@a.invalid", "rsa1024", "sign", "never")
	s.GPG("--quick-generate-key", "sub@a.invalid", "ed25519", "cert", "never")
	fingerprint := func(name string) string {
		return regexp.MustCompile(`[0-9A-F]{40}`).FindString(s.GPG("--with-colons", "--list-keys", name+"@"))
	}
	s.GPG("--quick-add-key", fingerprint("sub"), "ed25519", "sign", "never")

	release := filepath.Join(fixtures.WriteFiles(t, map[string]string{"Release": releaseText}), "Release")
	sign := func(args ...string) string { return s.GPG(append(args, "--output", "-", "--clearsign", release)...) }
	all, archive := s.GPG("--export"), s.GPG("--export", "archive@")
	armoured := "A comment.\r\n" + s.GPG("--armor", "--export", "sub@") + s.GPG("--armor", "--export", "archive@")
	good, expired := sign("-u", "archive@"), sign(past, "-u", "expired@")
	both := sign("-u", "rsa@", "-u", "archive@")
	detached := s.GPG("-u", "archive@", "--output", "-", "--armor", "--detach-sign", release)
	cases := []struct{ name, keyring, file, want string }{
		{"a binary keyring", archive, good, ""},
		{"the second block of an armoured keyring", armoured, good, ""},
		{"a subkey", armoured, sign("-u", "sub@"), ""},
		{"RSA", all, sign("-u", "rsa@"), ""},
		{"one known key of two", archive, both, ""},
		{"a signer whose clock is ahead", archive, sign("--faked-system-time=20990101T000000!", "-u", "archive@"), ""},
		{"an unknown key", archive, sign("-u", "rsa@"), "is not in the keyring"},
		{"changed text", all, strings.Replace(both, "stable", "stabel", 1), "its signature is bad"},
		{"text before", archive, "Suite: other\n\n" + good, "text outside its signature"},
		{"text after", archive, good + "Suite: other\n", "text outside its signature"},
		{"two messages", archive, good + good, "text outside its signature"},
		{"no signature", archive, releaseText, "not a signed message"},
		{"SHA-1", all, sign("-u", "rsa@", "--digest-algo", "SHA1"), "too weak"},
		{"a short key", all, sign("-u", "short@"), "too weak"},
		{"an expired key", all, expired, "has expired"},
	}
	for _, c := range cases {
		err := verifyInline(verifier{keyring: keyringOf(t, c.keyring), now: time.Now()}, c.file)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.name, err, c.want)
		}
	}

	lenient := verifier{keyring: keyringOf(t, all), now: time.Now(), allowExpired: true}
	fixtures.Check(t, verifyInline(lenient, expired))
	fixtures.WantError(t, verifyInline(lenient, strings.Replace(expired, "stable", "stabel", 1)), "is bad")
	fixtures.Check(t, lenient.verify(signedText{signed: []byte(releaseText), signatures: []byte(detached)}))
	fixtures.WantError(t, lenient.verify(signedText{signed: []byte(releaseText + " "), signatures: []byte(detached)}), "is bad")

	// gpg keeps a revocation for each key, with a colon that stops it from being imported by mistake.
	revocation := filepath.Join(s.Home, "openpgp-revocs.d", fingerprint("archive")+".rev")
	fixtures.Check(t, os.WriteFile(revocation, []byte(strings.Replace(fixtures.ReadFile(t, revocation), ":-----", "-----", 1)), 0o600))
	s.GPG("--import", revocation)
	lenient.keyring = keyringOf(t, archive, s.GPG("--export", "archive@"))
	fixtures.WantError(t, verifyInline(lenient, good), "has been revoked")

	lenient.keyring = keyringOf(t, all)
	lenient.keyring.Keep([]string{fingerprint("rsa")})
	fixtures.Check(t, verifyInline(lenient, both))
	fixtures.WantError(t, verifyInline(lenient, good), "is not in the keyring")

	fixtures.WantError(t, new(Keyring).Add([]byte(s.GPG("--export-secret-keys", "sub@"))), "holds a secret key")
	fixtures.WantError(t, new(Keyring).Add([]byte(fixtures.ReadFile(t, s.Home, "pubring.kbx"))), "gpg --export")
}

func FuzzSignedRelease(f *testing.F) {
	s := fixtures.NewSigner(f)
	release := filepath.Join(fixtures.WriteFiles(f, map[string]string{"Release": releaseText}), "Release")
	signed := s.GPG("--output", "-", "--clearsign", release)
	f.Add(fixtures.ReadFile(f, s.Keyring), signed)
	f.Add(s.GPG("--armor", "--export"), signed)
	f.Fuzz(func(_ *testing.T, keys, file string) {
		keyring := &Keyring{}
		_ = keyring.Add([]byte(keys))
		_ = verifyInline(verifier{keyring: keyring, now: time.Now()}, file)
		r := parseRelease([]byte(file))
		_, _ = r.indexesOf("main", "amd64")
		_ = r.checkExpiry(time.Now())
	})
}
