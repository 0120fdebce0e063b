package specs

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/zclconf/go-cty/cty"
)

// A Repository is one suite of an archive of Debian packages.
type Repository struct {
	Block
	// URL is an http, https or file URL, which may hold a password. Empty means the mirror of the host's apt sources.
	URL string
	// Suite is a name like "bookworm". That of a flat repository is a folder, and ends with a slash.
	Suite string
	// Components is empty for "main", or for those of the host's apt source if that has no "main".
	Components []string
	// Keyring has the keys that may sign the repository. Without it, they are those that the host's apt trusts.
	Keyring Input
	// Trusted accepts the repository without a signature.
	Trusted bool
	// AllowExpired accepts a Release file after its Valid-Until, as a snapshot of an archive needs.
	AllowExpired bool
}

// flatSuite is the suite of a repository whose index is at its URL.
const flatSuite = "./"

func declareRepository(b *body) declaration {
	r := &Repository{Block: b.Block}
	return declaration{model: r, decode: func() { r.decode(b) }}
}

func (r *Repository) decode(b *body) {
	r.URL, _ = lookup(b, "url", b.asRepositoryURL)
	if b.isNull("url") && b.isNull("suite") {
		b.lacks(`needs a suite, like "bookworm", or a url`)
	}
	r.Suite = get(b, "suite", asSuite, flatSuite)
	r.Components = list(b, "components", asComponent)
	isFlat := strings.HasSuffix(r.Suite, "/") && !b.failed("suite")
	b.onlyWith(!isFlat, `a suite like "bookworm"; a flat repository has none`, "components")
	r.Keyring, _ = lookup(b, "keyring", b.asFile)
	r.Trusted = get(b, "trusted", asBool, false)
	b.onlyWith(!r.Trusted, "a signed repository; remove it or trusted", "keyring")
	r.AllowExpired = get(b, "allow_expired", asBool, false)
}

var urlScheme = regexp.MustCompile(`^([a-zA-Z][a-zA-Z0-9+.-]*):/`)

// asRepositoryURL converts a URL, or a folder relative to the spec. Its errors do not quote a URL, which may hold a password.
func (b *body) asRepositoryURL(v cty.Value) (string, error) {
	text, err := asString(v)
	if err != nil {
		return "", err
	}
	if !urlScheme.MatchString(text) {
		return b.folderURL(strings.TrimPrefix(text, "file:"))
	}
	u, err := url.Parse(text)
	switch {
	case err != nil:
		return "", errors.New("the URL is malformed")
	case u.Scheme == "file" && u.Host == "":
		return b.folderURL(u.Path)
	case u.Scheme != "http" && u.Scheme != "https" || u.Host == "":
		return "", errors.New("want http://HOST/PATH, https://HOST/PATH, file:/PATH or a folder")
	case u.RawQuery != "" || u.Fragment != "":
		return "", errors.New("a repository's URL has no ? or # part")
	}
	return strings.TrimRight(u.String(), "/"), nil
}

func (b *body) folderURL(folder string) (string, error) {
	path, err := b.pathTo(aFolder)(textValue(folder))
	if err != nil {
		return "", err
	}
	return (&url.URL{Scheme: "file", Path: path}).String(), nil
}

var archivePath = regexp.MustCompile(`^[\w./+~:-]+$`)

func isArchivePath(s string) bool {
	return archivePath.MatchString(s) && !slices.Contains(strings.Split(s, "/"), "..")
}

var asSuite = parsed(func(s string) (string, error) {
	if s == "." || s == "/" {
		return flatSuite, nil
	}
	if !isArchivePath(s) {
		return "", fmt.Errorf(`want one name like "bookworm", or the folder of a flat repository like "./", not %q`, s)
	}
	return s, nil
})

var asComponent = parsed(func(s string) (string, error) {
	if !isArchivePath(s) {
		return "", fmt.Errorf(`want one name like "main", not %q`, s)
	}
	return s, nil
})

// repositories reads an argument that is one repository, or a list of them.
func (b *body) repositories(name string) []*Repository {
	convert := refTo[*Repository](b, "repository")
	if b.Type == "image" {
		convert = b.asDefaultRepository
	}
	if t := b.value(name).Type(); t.IsTupleType() || t.IsListType() || t.IsSetType() {
		return list(b, name, convert)
	}
	r, ok := lookup(b, name, convert)
	if !ok {
		return nil
	}
	return []*Repository{r}
}

// asDefaultRepository is refTo for the image block, which has no model that could note the use.
func (b *body) asDefaultRepository(v cty.Value) (*Repository, error) {
	r, ok := b.l.models[addressOf(v)].(*Repository)
	if !ok {
		return nil, fmt.Errorf("want a reference like repository.NAME, not %s", describe(v))
	}
	return r, nil
}
