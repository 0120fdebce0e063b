package pe

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// A signature is stored as a WIN_CERTIFICATE.
const (
	certificateAlignment = 8
	certificateHeader    = 8
	certificateRevision  = 0x0200
	typeSignedData       = 0x0002
)

// Digest returns the SHA-256 of all that a signature covers, as firmware takes it.
func (f *File) Digest() ([]byte, error) {
	h := sha256.New()
	checksum := f.coff + checksumOffset
	h.Write(slices.Concat(f.headers[:checksum], f.headers[checksum+4:f.security], f.headers[f.security+8:]))
	var parts []tree.Range
	hashed := int64(len(f.headers))
	for _, s := range f.sections {
		if s.raw.Length > 0 {
			parts, hashed = append(parts, s.raw), hashed+s.raw.Length
		}
	}
	slices.SortStableFunc(parts, func(a, b tree.Range) int { return cmp.Compare(a.Offset, b.Offset) })
	end := f.Size() - f.certificates().Length
	if hashed > end {
		return nil, errors.New("its sections overlap")
	}
	buf := make([]byte, 256<<10)
	for _, part := range append(parts, tree.Range{Offset: hashed, Length: end - hashed}) {
		if _, err := io.CopyBuffer(h, tree.NewReader(tree.Slice(f.Content, part)), buf); err != nil {
			return nil, err
		}
	}
	h.Write(make([]byte, bytesize.RoundUp(end, certificateAlignment)-end)) // as signing pads it
	return h.Sum(nil), nil
}

// Sign returns the program with one more signature, by an RSA key. It has no time in it, so it is the same every time.
func (f *File) Sign(key crypto.Signer, certificate *x509.Certificate) (*layout.Image, error) {
	digest, err := f.Digest()
	if err != nil {
		return nil, err
	}
	signed, err := signDigest(digest, certificate, func(toSign []byte) ([]byte, error) { return key.Sign(rand.Reader, toSign, crypto.SHA256) })
	if err != nil {
		return nil, err
	}
	length := bytesize.RoundUp(certificateHeader+len(signed), certificateAlignment)
	entry := append(le.AppendUint16(le.AppendUint16(le.AppendUint32(nil, uint32(certificateHeader+len(signed))), certificateRevision), typeSignedData), signed...)

	old := f.certificates()
	if old.End() != f.Size() {
		return nil, errors.New("it has data after its signatures")
	}
	start, end := bytesize.RoundUp(old.Offset, certificateAlignment), bytesize.RoundUp(f.Size(), certificateAlignment)
	headers := slices.Clone(f.headers)
	le.PutUint32(headers[f.security:], uint32(start))
	le.PutUint32(headers[f.security+4:], uint32(end-start)+uint32(length))
	clear(headers[f.coff+checksumOffset:][:4])
	image := layout.New(end + int64(length))
	image.Put(0, headers)
	image.Copy(int64(len(headers)), f.Content, tree.Range{Offset: int64(len(headers)), Length: f.Size() - int64(len(headers))})
	image.Put(end, entry)
	return image, nil
}

// ErrUnsigned means that a program has no signature.
var ErrUnsigned = errors.New("it is not signed")

// Signers returns those whose signatures hold. If none does, the error says why.
func (f *File) Signers() (signers []Signer, err error) {
	table := f.certificates()
	if table.Length == 0 {
		return nil, ErrUnsigned
	}
	digest, err := f.Digest()
	if err != nil {
		return nil, err
	}
	problem := errors.New("its signatures cannot be read")
	for b := decode.NewSource(f.Content).At(table.Offset, min(table.Length, 1<<20)); b.U32(0) > certificateHeader; b = b.From(int(bytesize.RoundUp(b.U32(0), certificateAlignment))) {
		switch signer, signed, err := verifySignedData(b.Cut(certificateHeader, int(b.U32(0))-certificateHeader)); {
		case err != nil:
			problem = fmt.Errorf("its signature is damaged: %w", err)
		case !bytes.Equal(signed, digest):
			problem = errors.New("it has changed since it was signed")
		default:
			signers = append(signers, signer)
		}
	}
	if signers == nil {
		return nil, problem
	}
	return signers, nil
}

// A Signer is a certificate with the others that came with its signature.
type Signer struct {
	*x509.Certificate
	others []*x509.Certificate
}

// TrustedBy reports whether the signer is one of roots or chains up to one. Like firmware, it ignores dates and purposes.
func (s Signer) TrustedBy(roots []*x509.Certificate) bool {
	c := s.Certificate
	issued := func(parent *x509.Certificate) bool {
		return bytes.Equal(c.RawIssuer, parent.RawSubject) && parent.CheckSignature(c.SignatureAlgorithm, c.RawTBSCertificate, c.Signature) == nil
	}
	for range min(len(s.others), 8) + 1 {
		if slices.ContainsFunc(roots, c.Equal) || slices.ContainsFunc(roots, issued) {
			return true
		}
		i := slices.IndexFunc(s.others, issued)
		if i < 0 {
			break
		}
		c = s.others[i]
	}
	return false
}
