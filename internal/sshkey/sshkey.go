// Package sshkey reads the private key with which a user logs in by SSH.
package sshkey

import (
	"errors"
	"strings"

	"golang.org/x/crypto/ssh"
)

// Parse reads a key in OpenSSH's format or in PEM. The passphrase is used only if the key is locked. No error quotes either.
func Parse(key, passphrase string) (signer ssh.Signer, locked bool, err error) {
	if IsPublic(key) {
		return nil, false, errors.New("it is a public key; give the private one, whose file has no .pub")
	}
	signer, err = ssh.ParsePrivateKey([]byte(key))
	if err == nil {
		return signer, false, nil
	}
	if !errors.As(err, new(*ssh.PassphraseMissingError)) {
		return nil, false, errors.New("it is not a private key of the type RSA, ECDSA or Ed25519, in OpenSSH's format or in PEM")
	}
	if signer, err = ssh.ParsePrivateKeyWithPassphrase([]byte(key), []byte(passphrase)); err != nil {
		return nil, true, errors.New("it is encrypted; give its passphrase as the password")
	}
	return signer, true, nil
}

// IsPublic reports whether text is a line of authorized_keys.
func IsPublic(text string) bool {
	_, _, _, _, err := ssh.ParseAuthorizedKey([]byte(text))
	return err == nil && !strings.Contains(text, "PRIVATE KEY")
}
