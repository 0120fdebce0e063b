package specs

import (
	"errors"
	"fmt"
	"math"
	"path"
	"regexp"
	"strings"
)

// A User is a step that adds an account, or changes one that the tree has. The step's Name is the user's.
// What is left empty stays as it is, or for a new account, gets the usual default.
type User struct {
	UID         *int
	Shell, Home string
	// Groups are those that it joins beside its own.
	Groups []string
	// PasswordHash is as in /etc/shadow. An empty one needs no password.
	PasswordHash *string
	// SSHKeys are lines for authorized_keys.
	SSHKeys []string
}

// A Group is a step that adds a group. The step's Name is the group's.
type Group struct {
	// GID is nil for the first free one.
	GID *int
}

// asID converts the number of a user or a group. Linux keeps the largest for "none".
var asID = between(0, math.MaxUint32-1)

func decodeUser(b *body) *User {
	u := &User{UID: optional(b, "uid", asID)}
	u.Shell, _ = lookup(b, "shell", parsed(checkAccountPath))
	u.Home, _ = lookup(b, "home", parsed(checkAccountPath))
	u.Groups = list(b, "groups", parsed(checkAccountName))
	u.PasswordHash = optional(b, "password_hash", parsed(checkPasswordHash))
	for _, keys := range list(b, "ssh_keys", parsed(splitPublicKeys)) {
		u.SSHKeys = append(u.SSHKeys, keys...)
	}
	return u
}

var accountName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.-]{0,30}[A-Za-z0-9_.$-]?$`)

func checkAccountName(name string) (string, error) {
	if !accountName.MatchString(name) {
		return "", fmt.Errorf("%q cannot name a user or a group; want up to 32 letters, digits, _ . and -, with a letter first", name)
	}
	return name, nil
}

// decodeAccountName returns a step's label. A label cannot hold an expression, so name can stand in for it.
func decodeAccountName(b *body) string {
	if b.has("name") {
		return need(b, "name", parsed(checkAccountName))
	}
	if b.syntax.Body.Attributes["for_each"] != nil {
		b.lacks("has for_each, so it needs a name that differs for each")
	}
	name, err := checkAccountName(b.syntax.Labels[0])
	if err != nil {
		b.failBlock("%v", err)
	}
	return name
}

var idDigits = regexp.MustCompile(`^[0-9]{1,10}$`)

// checkOwnerNames takes "user" or "user:group", each of which is a name or a number.
func checkOwnerNames(owner string) (string, error) {
	for _, part := range strings.SplitN(owner, ":", 2) {
		if !accountName.MatchString(part) && !idDigits.MatchString(part) {
			return "", fmt.Errorf(`want names or numbers like "www-data:adm" or "1000:1000", not %q`, owner)
		}
	}
	return owner, nil
}

func checkAccountPath(name string) (string, error) {
	if !path.IsAbs(name) || strings.ContainsAny(name, ":\n\r\x00") {
		return "", fmt.Errorf("want a path from the image's root, with no colon, not %q", name)
	}
	return path.Clean(name), nil
}

// passwordHash matches crypt's modern forms, a locked password, and none.
var passwordHash = regexp.MustCompile(`^(!*(\$[0-9a-z]+\$[^:\s]+\$[./0-9A-Za-z]{22,})?|!?\*)$`)

// checkPasswordHash does not quote a wrong value, which may be the password itself.
func checkPasswordHash(hash string) (string, error) {
	hash = strings.TrimSpace(hash)
	if !passwordHash.MatchString(hash) {
		return "", errors.New(`want a hash as "openssl passwd -6" prints it, not the password`)
	}
	return hash, nil
}

var publicKey = regexp.MustCompile(`(^|\s)(ssh|ecdsa|sk)-\S+\s+AAAA[0-9A-Za-z+/]+=*(\s|$)`)

// splitPublicKeys returns the keys in the text of a .pub or an authorized_keys file.
func splitPublicKeys(text string) (keys []string, err error) {
	if strings.Contains(text, "PRIVATE KEY") {
		return nil, errors.New("this is a private key; give its .pub file")
	}
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}
		if !publicKey.MatchString(line) {
			return nil, errors.New(`want a public key like "ssh-ed25519 AAAA...", or file("id_ed25519.pub")`)
		}
		keys = append(keys, line)
	}
	if keys == nil {
		return nil, errors.New("there is no key in it")
	}
	return keys, nil
}
