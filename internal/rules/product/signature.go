package product

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
)

// SignatureFile is beside the Manifest of a release that is signed. The manifest has the digests of all the rest.
const SignatureFile = "signature.json"

// signatureVersion is that of a Signature's format. Version 1 is RSA with PKCS #1 v1.5, over the SHA-256 of the manifest's bytes.
const signatureVersion = 1

// An UpdateKey is the public key that a system's updates must be signed with.
type UpdateKey struct {
	// ID is the SHA-256, in hex, of the key as a certificate holds it.
	ID       string `json:"id"`
	Modulus  []byte `json:"modulus"`
	Exponent int    `json:"exponent"`
}

// A Signature is what SignatureFile holds.
type Signature struct {
	FormatVersion int `json:"format_version"`
	// KeyID only tells a wrong key from a changed manifest. Nothing is trusted because of it.
	KeyID string `json:"key_id"`
	Value []byte `json:"signature"`
}

// Why an update's signature is refused. Each text starts an UPDATE_ERR's reason.
var (
	ErrUnsigned     = errors.New("unsigned")
	ErrWrongKey     = errors.New("wrong-key")
	ErrBadSignature = errors.New("bad-signature")
)

// SignatureText returns the SignatureFile for what the key's private half has made of a manifest's SHA-256.
func (k *UpdateKey) SignatureText(value []byte) []byte {
	text, _ := json.MarshalIndent(Signature{FormatVersion: signatureVersion, KeyID: k.ID, Value: value}, "", "  ") // its types cannot fail
	return append(text, '\n')
}

// Verify returns an error unless a manifest is signed with the key. signatureText is nil for a release that has no SignatureFile.
func (k *UpdateKey) Verify(manifest, signatureText []byte) error {
	if signatureText == nil {
		return fmt.Errorf("%w: this system takes only updates that are signed with the key %.16s", ErrUnsigned, k.ID)
	}
	var s Signature
	if err := json.Unmarshal(signatureText, &s); err != nil {
		return fmt.Errorf("%w: %s is damaged", ErrBadSignature, SignatureFile)
	}
	if s.FormatVersion != signatureVersion {
		const text = "%w: %s has format version %d, and this system knows %d"
		return fmt.Errorf(text, ErrBadSignature, SignatureFile, s.FormatVersion, signatureVersion)
	}
	if s.KeyID != k.ID {
		return fmt.Errorf("%w: it is signed with the key %.16q, and this system takes only %.16q", ErrWrongKey, s.KeyID, k.ID)
	}
	public := &rsa.PublicKey{N: new(big.Int).SetBytes(k.Modulus), E: k.Exponent}
	digest := sha256.Sum256(manifest)
	if rsa.VerifyPKCS1v15(public, crypto.SHA256, digest[:], s.Value) != nil {
		return fmt.Errorf("%w: %s is not what was signed", ErrBadSignature, Manifest)
	}
	return nil
}
