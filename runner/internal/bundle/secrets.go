package bundle

import (
	"bytes"
	"encoding/hex"
	"path"
	"regexp"
	"slices"
	"strconv"

	"github.com/bootproof/bootproof/internal/tree"
)

const (
	// shortestSecret keeps a token such as "x" from garbling all text.
	shortestSecret = 6
	// LargestSearched is the size of the largest file that is searched for secrets.
	LargestSearched = 1 << 20
)

var (
	privateKey = regexp.MustCompile(`-----BEGIN [A-Z0-9 ]*PRIVATE KEY(?: BLOCK)?-----[^\x00]*?[A-Za-z0-9+/]{40}[^\x00]*?(?:-----END [A-Z0-9 ]*-----|\z)`)
	// derKey matches the start of PKCS #1, PKCS #8 and SEC 1: a sequence, its length, and a version of 0 or 1.
	derKey        = regexp.MustCompile(`^30(?:[0-7].|81..|82....)0201(?:0002|0030|0104)`)
	keyStores     = []string{".p12", ".pfx", ".jks", ".ppk"}
	accountFiles  = []string{".env", ".netrc", ".git-credentials", ".npmrc", ".pypirc"}
	stringOrLabel = regexp.MustCompile(`"(?:[^"\\]|\\.)*":?`)
)

// Secrets are texts that must not get into a bundle. Private keys need not be among them.
type Secrets []string

// Mask returns text with an x for each byte of a secret. So a marker that has one still matches what has been masked too.
func (s Secrets) Mask(text []byte) []byte {
	cover := func(secret []byte) []byte { return bytes.Repeat([]byte("x"), len(secret)) }
	for _, secret := range slices.SortedFunc(slices.Values(s), func(a, b string) int { return len(b) - len(a) }) {
		if len(secret) >= shortestSecret {
			text = bytes.ReplaceAll(text, []byte(secret), cover([]byte(secret)))
		}
	}
	return privateKey.ReplaceAllFunc(text, cover)
}

// WithFragments returns the secrets as a message may have them too: quoted, or cut short.
func (s Secrets) WithFragments() (all Secrets) {
	const longestCut = 500
	for _, secret := range s {
		quoted := strconv.Quote(secret)
		for _, form := range slices.Compact([]string{secret, quoted[1 : len(quoted)-1]}) {
			all = append(all, form)
			for n := shortestSecret; n < min(len(form), longestCut); n++ {
				all = append(all, form[:n])
			}
		}
	}
	return all
}

// MaskJSON masks the strings of a compact document, but not the names of its fields.
func (s Secrets) MaskJSON(document []byte) []byte {
	return EditStrings(document, func(text string) string { return string(s.Mask([]byte(text))) })
}

// Sift returns a tree with secrets masked, and without the files that hold keys or cannot be read. It also returns their paths, and why.
func (s Secrets) Sift(t *tree.Tree) (sifted *tree.Tree, omitted []string, err error) {
	sifted = tree.New()
	for name, n := range t.All() {
		copied, reason := &tree.Node{Kind: n.Kind, Perm: n.Perm, Target: n.Target}, ""
		if n.Kind == tree.File {
			copied.Content, reason = s.siftFile(name, n.Content)
		}
		if reason != "" {
			omitted = append(omitted, name+", "+reason)
		} else if name != "/" && err == nil {
			err = sifted.Put(name, copied)
		}
	}
	return sifted, omitted, err
}

func (s Secrets) siftFile(name string, c tree.Content) (sifted tree.Content, reasonToOmit string) {
	const keyHead = 12
	searched := c.Size() <= LargestSearched
	length := int64(keyHead)
	if searched {
		length = c.Size()
	}
	data, err := tree.ReadHead(c, length)
	switch {
	case err != nil:
		return nil, "which changed during the test or cannot be read"
	case slices.Contains(accountFiles, path.Base(name)):
		return nil, "which may hold tokens"
	case !searched || bytes.HasPrefix(data, []byte("\x7fELF")):
		return c, "" // a program that has a key has it to test itself with
	case slices.Contains(keyStores, path.Ext(name)), privateKey.Match(data), derKey.MatchString(hex.EncodeToString(data[:min(len(data), keyHead)])):
		return nil, "which holds a private key"
	}
	if masked := s.Mask(data); !bytes.Equal(masked, data) {
		return tree.Bytes(masked), ""
	}
	return c, ""
}
