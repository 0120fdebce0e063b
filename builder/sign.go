package builder

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/keys"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/userfile"
	"github.com/bootproof/bootproof/specs"
)

// sign returns a program with the signature of s, which may be nil. It keeps any that it has.
func (b *build) sign(s *specs.SecureBoot, f source.File) (source.File, error) {
	if s == nil {
		return f, nil
	}
	program, err := pe.Read(f.Content)
	if err != nil {
		return f, fmt.Errorf("%s cannot be signed: %w", f.Name, err)
	}
	if signers, _ := program.Signers(); slices.ContainsFunc(signers, func(other pe.Signer) bool { return other.Equal(s.Certificate) }) {
		return f, nil
	}
	signer, culprit, err := b.signerOf(s, f.Name)
	if err != nil {
		return f, blame(&s.Block, err)
	}
	signed, err := program.Sign(signer, s.Certificate)
	if b.exportsDigest(err) {
		return f, nil
	}
	if errors.Is(err, pe.ErrWrongKey) {
		err = fmt.Errorf("%s does not match its certificate", culprit)
	}
	f.Content = signed
	return f, blame(&s.Block, err)
}

// signerOf returns what signs a file for s, and what to blame if the signature is wrong.
func (b *build) signerOf(s *specs.SecureBoot, file string) (signer crypto.Signer, culprit string, err error) {
	if given := b.Signers[s.Name]; given != nil {
		return given, "its key", nil
	}
	if s.Key != "" {
		signer, err = keys.ReadKey(s.Key)
		return signer, "its key", err
	}
	return &detachedSigner{block: s, name: unsafeInPayload.ReplaceAllString(path.Base(file), "_")}, "the signature of " + file, nil
}

// exportsDigest reports whether a signer's error is for a signature that is to be made elsewhere. If so, it notes the digest.
func (b *build) exportsDigest(err error) bool {
	missing, ok := errors.AsType[*missingSignature](err)
	if !ok || b.ExportDigests == "" {
		return false
	}
	b.unsigned = append(b.unsigned, missing)
	return true
}

// A detachedSigner finds signatures that were made elsewhere.
type detachedSigner struct {
	block *specs.SecureBoot
	name  string
}

func (d *detachedSigner) Public() crypto.PublicKey { return d.block.Certificate.PublicKey }

func (d *detachedSigner) Sign(_ io.Reader, digest []byte, _ crypto.SignerOpts) ([]byte, error) {
	missing := &missingSignature{stem: fmt.Sprintf("%s-%.8x", d.name, digest), digest: digest}
	if d.block.Signatures == "" {
		return nil, missing
	}
	signature, err := userfile.ReadAll(filepath.Join(d.block.Signatures, missing.stem+".sig"), limits.Text)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, missing
	}
	return signature, err
}

type missingSignature struct {
	stem   string
	digest []byte
}

func (m *missingSignature) Error() string {
	return fmt.Sprintf(`it has no key, and its signatures folder no %s.sig; "bootproof build --export-digests DIR" writes what is to be signed`, m.stem)
}

func (b *build) exportDigests() (written []Artifact, err error) {
	if err := os.MkdirAll(b.ExportDigests, 0o777); err != nil {
		return nil, err
	}
	for _, m := range b.unsigned {
		a := Artifact{Name: m.stem, Kind: "digest", File: m.stem + ".digest", Size: int64(len(m.digest))}
		if slices.ContainsFunc(written, func(other Artifact) bool { return other.File == a.File }) {
			continue
		}
		if err := writeDigest(filepath.Join(b.ExportDigests, a.File), m.digest); err != nil {
			return nil, err
		}
		written = append(written, a)
	}
	return written, nil
}

// writeDigest replaces nothing else. A digest is named after its content, so a file of that name with other content is the user's.
func writeDigest(file string, digest []byte) error {
	old, err := userfile.ReadAll(file, limits.Text)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if !bytes.HasPrefix(digest, old) {
		return fmt.Errorf("%s is in the way, and is not that digest; move it, or choose another folder", file)
	}
	return os.WriteFile(file, digest, 0o666)
}

// checkNoKeys refuses a tree that holds one of the spec's private keys, as a copy of its folder would.
func (b *build) checkNoKeys(t *tree.Tree) error {
	if b.spec.SecureBoot == nil {
		return nil
	}
	for name, n := range t.All() {
		if n.Kind == tree.File {
			if err := b.checkNotKey(name, n.Content); err != nil {
				return fmt.Errorf("%w; %s put it there", err, n.Origin)
			}
		}
	}
	return nil
}

func (b *build) checkNotKey(name string, c tree.Content) error {
	for _, key := range b.privateKeys() {
		if key.Size() == c.Size() {
			if at, err := tree.Mismatch(key, c); at < 0 && err == nil {
				return fmt.Errorf("%s is a private key of Secure Boot, which no image may hold", name)
			}
		}
	}
	return nil
}

func readPrivateKeys(spec *specs.Spec) (all []tree.Content) {
	for _, s := range spec.SecureBoot {
		for _, path := range s.Private {
			// One that cannot be read cannot be copied either.
			if data, err := userfile.ReadAll(path, limits.Text); err == nil && len(data) > 0 {
				all = append(all, tree.Bytes(data))
			}
		}
	}
	return all
}
