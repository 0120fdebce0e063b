package builder

import (
	"cmp"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/bootproof/bootproof/internal/rules/product"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// updateKeyOf returns the public key of a secure_boot block as a release holds it, or nil for no block.
func updateKeyOf(s *specs.SecureBoot) *product.UpdateKey {
	if s == nil {
		return nil
	}
	public := s.Certificate.PublicKey.(*rsa.PublicKey) // a spec takes no other kind
	id := sha256.Sum256(s.Certificate.RawSubjectPublicKeyInfo)
	return &product.UpdateKey{ID: fmt.Sprintf("%x", id), Modulus: public.N.Bytes(), Exponent: public.E}
}

// signRelease adds the signature of its manifest to a release's folder, if the installer has a key for that.
func (b *build) signRelease(i *specs.Installer, folder *tree.Tree, manifest []byte) error {
	s := cmp.Or(i.PreviousUpdateKey, i.UpdateKey)
	if s == nil {
		return nil
	}
	signer, culprit, err := b.signerOf(s, i.Name+"-"+product.Manifest)
	if err != nil {
		return blame(&s.Block, err)
	}
	digest := sha256.Sum256(manifest)
	value, err := signer.Sign(rand.Reader, digest[:], crypto.SHA256)
	if b.exportsDigest(err) {
		return nil
	}
	if err != nil {
		return blame(&s.Block, err)
	}
	key := updateKeyOf(s)
	text := key.SignatureText(value)
	if key.Verify(manifest, text) != nil {
		return blame(&s.Block, errors.New(culprit+" does not match its certificate"))
	}
	return folder.Put(product.SignatureFile, tree.NewFile(tree.Bytes(text), ""))
}
