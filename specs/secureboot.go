package specs

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/keys"
)

// A SecureBoot says how to sign EFI programs. It holds no private key.
type SecureBoot struct {
	Block
	Certificate *x509.Certificate
	// Key is the path of the private key, and Signatures a folder of signatures that were made elsewhere. Both may be empty.
	Key, Signatures string
	// PK and KEK are what a machine enrols with Certificate.
	PK, KEK *x509.Certificate
	// Private are the paths of all the private keys that are known to go with it.
	Private []string
}

func declareSecureBoot(b *body) declaration {
	s := &SecureBoot{Block: b.Block}
	return declaration{model: s, decode: func() {
		b.l.spec.SecureBoot = append(b.l.spec.SecureBoot, s)
		b.exactlyOne("keys", "certificate")
		b.onlyWith(b.isNull("keys"), "certificate", "key")
		b.atMostOne("key", "signatures")
		s.Certificate, _ = lookup(b, "certificate", b.asCertificate)
		s.PK, s.KEK = s.Certificate, s.Certificate
		s.Signatures, _ = lookup(b, "signatures", b.pathTo(anythingOrNothing))
		if key, ok := lookup(b, "key", b.pathTo(aKey)); ok {
			s.Key, s.Private = key, []string{key}
		}
		if dir, ok := lookup(b, "keys", b.pathTo(anythingOrNothing)); ok {
			if err := s.readFolder(dir); err != nil {
				b.fail("keys", "%v", err)
			}
		}
	}}
}

func (s *SecureBoot) readFolder(dir string) error {
	var certificates []*x509.Certificate
	for _, name := range keys.Names {
		c, err := keys.ReadCertificate(filepath.Join(dir, name+".crt"))
		if errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf(`there is no %s.crt in %s; "bootproof keygen" makes a folder of keys for testing`, name, dir)
		} else if err != nil {
			return err
		}
		certificates = append(certificates, c)
		key := filepath.Join(dir, name+".key")
		if _, err := os.Stat(key); err == nil {
			if s.Private = append(s.Private, key); name == "db" && s.Signatures == "" {
				s.Key = key
			}
		}
	}
	s.PK, s.KEK, s.Certificate = certificates[0], certificates[1], certificates[2]
	return nil
}

func (b *body) asCertificate(v cty.Value) (*x509.Certificate, error) {
	path, err := b.pathTo(aKey)(v)
	if err != nil {
		return nil, err
	}
	return keys.ReadCertificate(path)
}
