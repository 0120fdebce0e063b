// Package keys reads and makes the keys of Secure Boot. No error of it quotes a file's content.
package keys

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/internal/userfile"
)

// Names are the keys in a folder of keys. Each is NAME.key with NAME.crt.
var Names = []string{"PK", "KEK", "db"}

// der returns the first PEM block whose type ends in kind, or all of a file that is not PEM.
func der(path, kind string) ([]byte, error) {
	const maxSize = 1 << 20
	raw, err := userfile.ReadAll(path, maxSize)
	if err != nil {
		return nil, err
	}
	text, _ := textfile.Decode(path, raw) // DER is not text
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if strings.HasSuffix(block.Type, kind) {
			return block.Bytes, nil
		}
	}
	return raw, nil
}

// ReadCertificate reads a certificate in PEM or DER.
func ReadCertificate(path string) (*x509.Certificate, error) {
	raw, err := der(path, "CERTIFICATE")
	if err != nil {
		return nil, err
	}
	c, err := x509.ParseCertificate(raw)
	if err != nil {
		return nil, fmt.Errorf("%s is not a certificate in PEM or DER", path)
	}
	if c.PublicKeyAlgorithm != x509.RSA {
		return nil, fmt.Errorf("%s has a key of type %s, and UEFI takes only RSA", path, c.PublicKeyAlgorithm)
	}
	return c, nil
}

// ReadKey reads a private key in PEM or DER, as PKCS #1 or PKCS #8.
func ReadKey(path string) (*rsa.PrivateKey, error) {
	raw, err := der(path, "PRIVATE KEY")
	if err != nil {
		return nil, err
	}
	if key, err := x509.ParsePKCS1PrivateKey(raw); err == nil {
		return key, nil
	}
	parsed, _ := x509.ParsePKCS8PrivateKey(raw)
	if key, ok := parsed.(*rsa.PrivateKey); ok {
		return key, nil
	}
	return nil, fmt.Errorf("%s is not an RSA private key without a passphrase; for any other key, sign with --export-digests", path)
}

// Generate makes a folder of keys. It replaces no file.
func Generate(dir, owner string, now time.Time) error {
	for _, name := range Names {
		for _, path := range []string{filepath.Join(dir, name+".key"), filepath.Join(dir, name+".crt")} {
			if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
				return fmt.Errorf("%s exists already, and a key that is lost cannot be made again", path)
			}
		}
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for _, name := range Names {
		if err := generate(filepath.Join(dir, name), owner+" "+name, now); err != nil {
			return err
		}
	}
	return nil
}

func generate(stem, subject string, now time.Time) error {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: subject}, NotBefore: now.Add(-24 * time.Hour), NotAfter: now.AddDate(20, 0, 0),
		IsCA: true, BasicConstraintsValid: true,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	return errors.Join(
		os.WriteFile(stem+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600),
		os.WriteFile(stem+".crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o644))
}
