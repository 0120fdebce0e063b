package pe

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"math/big"
	"slices"
)

// The structures here are those of RFC 2315 and of Authenticode. The libraries
// that have them all put the time of signing into the signature.

var (
	oidSignedData    = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 7, 2}
	oidContentType   = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 3}
	oidMessageDigest = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 4}
	oidIndirectData  = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 311, 2, 1, 4}
	oidPEImageData   = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 311, 2, 1, 15}

	algorithmSHA256 = pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 2, 1}, Parameters: asn1.NullRawValue}
	algorithmRSA    = pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 1, 1}, Parameters: asn1.NullRawValue}
)

// peImageData is an SpcPeImageData with no flags and an empty file name.
const peImageData = "\x30\x09\x03\x01\x00\xa0\x04\xa2\x02\x80\x00"

type envelope struct {
	Type asn1.ObjectIdentifier
	Data signedData `asn1:"explicit,tag:0"`
}

type signedData struct {
	Version      int
	Digests      []pkix.AlgorithmIdentifier `asn1:"set"`
	Content      contentInfo
	Certificates asn1.RawValue `asn1:"optional,tag:0"`
	Signers      []signerInfo  `asn1:"set"`
}

type contentInfo struct {
	Type asn1.ObjectIdentifier
	Data asn1.RawValue // an indirectData under the tag 0
}

type indirectData struct {
	Data   attribute
	Digest struct {
		Algorithm pkix.AlgorithmIdentifier
		Sum       []byte
	}
}

type attribute struct {
	Type  asn1.ObjectIdentifier
	Value asn1.RawValue
}

type signerInfo struct {
	Version int
	ID      struct {
		Issuer asn1.RawValue
		Serial *big.Int
	}
	Digest     pkix.AlgorithmIdentifier
	Attributes asn1.RawValue `asn1:"optional,tag:0"`
	Encryption pkix.AlgorithmIdentifier
	Signature  []byte
}

// marshal is for values that are known to be well formed.
func marshal[T any](v T) []byte {
	der, _ := asn1.Marshal(v)
	return der
}

func set(content []byte) asn1.RawValue {
	return asn1.RawValue{Tag: asn1.TagSet, IsCompound: true, Bytes: content}
}

func tagged(content []byte) asn1.RawValue {
	return asn1.RawValue{Class: asn1.ClassContextSpecific, IsCompound: true, Bytes: content}
}

// digestAttribute returns the attribute that ties a signature to its content, whose own tag and length do not count.
func digestAttribute(content []byte) []byte {
	var inner asn1.RawValue
	_, _ = asn1.Unmarshal(content, &inner) // it has been parsed or made here
	sum := sha256.Sum256(inner.Bytes)
	return marshal(attribute{oidMessageDigest, set(marshal(sum[:]))})
}

func check(c *x509.Certificate, attributes, signature []byte) error {
	key, ok := c.PublicKey.(*rsa.PublicKey)
	if !ok {
		return errors.New("the certificate has no RSA key, which UEFI needs")
	}
	sum := sha256.Sum256(marshal(set(attributes)))
	return rsa.VerifyPKCS1v15(key, crypto.SHA256, sum[:], signature)
}

// ErrWrongKey means that a signature was not made by the key of its certificate.
var ErrWrongKey = errors.New("the signature does not match the certificate")

func signDigest(digest []byte, c *x509.Certificate, sign func(toSign []byte) ([]byte, error)) (der []byte, err error) {
	content := indirectData{Data: attribute{oidPEImageData, asn1.RawValue{FullBytes: []byte(peImageData)}}}
	content.Digest.Algorithm, content.Digest.Sum = algorithmSHA256, digest
	attributes := append(marshal(attribute{oidContentType, set(marshal(oidIndirectData))}), digestAttribute(marshal(content))...)

	signer := signerInfo{Version: 1, Digest: algorithmSHA256, Attributes: tagged(attributes), Encryption: algorithmRSA}
	signer.ID.Issuer, signer.ID.Serial = asn1.RawValue{FullBytes: c.RawIssuer}, c.SerialNumber
	toSign := sha256.Sum256(marshal(set(attributes)))
	if signer.Signature, err = sign(toSign[:]); err != nil {
		return nil, err
	}
	if check(c, attributes, signer.Signature) != nil {
		return nil, ErrWrongKey
	}
	return asn1.Marshal(envelope{oidSignedData, signedData{
		Version: 1, Digests: []pkix.AlgorithmIdentifier{algorithmSHA256}, Content: contentInfo{oidIndirectData, tagged(marshal(content))},
		Certificates: tagged(c.Raw), Signers: []signerInfo{signer},
	}})
}

// verifySignedData returns who signed, and the digest that they did.
func verifySignedData(der []byte) (Signer, []byte, error) {
	var e envelope
	if _, err := asn1.Unmarshal(der, &e); err != nil || len(e.Data.Signers) == 0 {
		return Signer{}, nil, errors.New("it is not Authenticode")
	}
	certificates, err := x509.ParseCertificates(e.Data.Certificates.Bytes)
	if err != nil {
		return Signer{}, nil, err
	}
	var content indirectData
	info, raw := e.Data.Signers[0], e.Data.Content.Data.Bytes
	if _, err := asn1.Unmarshal(raw, &content); err != nil {
		return Signer{}, nil, err
	}
	i := slices.IndexFunc(certificates, func(c *x509.Certificate) bool {
		return bytes.Equal(c.RawIssuer, info.ID.Issuer.FullBytes) && c.SerialNumber.Cmp(info.ID.Serial) == 0
	})
	if i < 0 || !bytes.Contains(info.Attributes.Bytes, digestAttribute(raw)) || check(certificates[i], info.Attributes.Bytes, info.Signature) != nil {
		return Signer{}, nil, ErrWrongKey
	}
	return Signer{certificates[i], certificates}, content.Digest.Sum, nil
}
