package apt

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/clearsign"
	pgperrors "github.com/ProtonMail/go-crypto/openpgp/errors"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

const (
	clearsignStart = "-----BEGIN PGP SIGNED MESSAGE-----"
	// maxSignatures bounds the work. Debian's archive has three.
	maxSignatures = 32
	minRSABits    = 2048
)

var weakHashes = []crypto.Hash{crypto.MD5, crypto.SHA1, crypto.RIPEMD160}

// A signedText is a Release file with its signatures.
type signedText struct {
	// text is what to read, and signed the form of it that the signatures are of.
	text, signed []byte
	signatures   []byte
}

// splitInRelease takes apart a clearsigned file. Text outside the signed part is an error, as another reader might believe it.
func splitInRelease(file []byte) (signedText, error) {
	block, rest := clearsign.Decode(file)
	if block == nil {
		return signedText{}, errors.New("it is not a signed message; a proxy or a login page may have answered in the mirror's place")
	}
	first := bytes.HasPrefix(file, []byte(clearsignStart))
	if !first || len(bytes.TrimSpace(rest)) > 0 {
		return signedText{}, errors.New("it has text outside its signature")
	}
	signatures, err := io.ReadAll(block.ArmoredSignature.Body)
	if err != nil {
		return signedText{}, fmt.Errorf("its signature is damaged: %w", err)
	}
	return signedText{text: block.Plaintext, signed: block.Bytes, signatures: signatures}, nil
}

// A verifier checks signatures.
type verifier struct {
	keyring *Keyring
	now     time.Time
	// allowExpired accepts keys and signatures that have expired.
	allowExpired bool
}

var errBadSignature = errors.New("its signature is bad: the file has been changed since it was signed")

// verify needs one good signature by a known key, and no bad one. Debian also signs with keys that an older keyring lacks.
func (v verifier) verify(s signedText) error {
	packets, err := readPackets(s.signatures)
	if err != nil || len(packets) == 0 || len(packets) > maxSignatures {
		return errors.New("its signature is damaged")
	}
	var problems []string
	for _, p := range packets {
		if p.tag != tagSignature {
			return errors.New("its signature is damaged")
		}
		err := v.verifyOne(s.signed, p.data)
		if errors.Is(err, errBadSignature) {
			return err
		}
		if err != nil {
			problems = append(problems, err.Error())
		}
	}
	if len(problems) == len(packets) {
		return fmt.Errorf("it has no good signature: %s; give the repository's current key as keyring", strings.Join(problems, ", "))
	}
	return nil
}

func (v verifier) verifyOne(signed, data []byte) error {
	p, err := packet.Read(bytes.NewReader(data))
	signature, ok := p.(*packet.Signature)
	if err != nil || !ok || signature.IssuerKeyId == nil {
		return errors.New("one is of a kind that is weak or not supported")
	}
	id := *signature.IssuerKeyId
	// A clock that is behind the signer's is no fault of the signature.
	now := v.now
	if signature.CreationTime.After(now) {
		now = signature.CreationTime
	}
	config := &packet.Config{Time: func() time.Time { return now }}

	// Keyrings may hold several copies of a key. A revocation in any counts, and so does a later date of expiry.
	problem := fmt.Errorf("the key %016X is not in the keyring", id)
	isGood := false
	for _, key := range v.keyring.signingKeys(id) {
		_, err := openpgp.CheckDetachedSignature(oneKey{key}, bytes.NewReader(signed), bytes.NewReader(data), config)
		isExpired := errors.Is(err, pgperrors.ErrKeyExpired) || errors.Is(err, pgperrors.ErrSignatureExpired)
		switch {
		case slices.Contains(weakHashes, signature.Hash):
			return fmt.Errorf("the key %016X signed with %s, which is too weak", id, signature.Hash)
		case isWeak(key.PublicKey):
			return fmt.Errorf("the key %016X is too weak", id)
		case errors.Is(err, pgperrors.ErrKeyRevoked):
			return fmt.Errorf("the key %016X has been revoked", id)
		case err == nil || isExpired && v.allowExpired:
			isGood = true
		case isExpired:
			problem = fmt.Errorf("the key %016X or its signature has expired", id)
		default:
			return errBadSignature
		}
	}
	if isGood {
		return nil
	}
	return problem
}

func isWeak(key *packet.PublicKey) bool {
	switch key.PubKeyAlgo {
	case packet.PubKeyAlgoRSA, packet.PubKeyAlgoRSASignOnly, packet.PubKeyAlgoDSA:
		bits, err := key.BitLength()
		return err != nil || bits < minRSABits
	default:
		return false
	}
}

// signingKeys returns the keys with an id that may sign. An old key does not say what it is for, and then it may.
func (k *Keyring) signingKeys(id uint64) []openpgp.Key {
	var found []openpgp.Key
	for _, public := range k.keys {
		for _, key := range (openpgp.EntityList{public.entity}).KeysById(id) {
			self := key.SelfSignature
			isUnbound := self == nil || key.PublicKey.IsSubkey && self.EmbeddedSignature == nil
			if !isUnbound && (!self.FlagsValid || self.FlagSign) {
				found = append(found, key)
			}
		}
	}
	return found
}

// oneKey is an openpgp.KeyRing that answers with a key that has been looked up already.
type oneKey [1]openpgp.Key

func (k oneKey) KeysById(uint64) []openpgp.Key            { return k[:] } //nolint:revive // the library's name
func (k oneKey) KeysByIdUsage(uint64, byte) []openpgp.Key { return k[:] } //nolint:revive // the library's name
func (k oneKey) DecryptionKeys() []openpgp.Key            { return nil }
