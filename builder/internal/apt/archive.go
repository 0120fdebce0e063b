package apt

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// An Archive is one suite of a repository.
type Archive struct {
	// Name is what messages and packages call it.
	Name    string
	Mirrors []Mirror
	// Suite ends with a slash for a flat repository, which has no Components.
	Suite      string
	Components []string
	// Keyring returns the keys that may sign it. It is nil if the archive is trusted without a signature.
	Keyring func() (*Keyring, error)
	// AllowExpired accepts a Release file after its Valid-Until, and AllowExpiredKeys one whose key has expired.
	AllowExpired, AllowExpiredKeys bool

	Reader *source.Reader

	indexes map[string][]*Index // by architecture
	// unused are the components that the suite has beside Components.
	unused []string
}

func (a *Archive) isFlat() bool { return strings.HasSuffix(a.Suite, "/") }

// inSuite returns the path of a file that is beside or below the Release file.
func (a *Archive) inSuite(name string) string {
	if a.isFlat() {
		return path.Join(a.Suite, name)
	}
	return path.Join("dists", a.Suite, name)
}

// Indexes returns the verified indexes of an architecture. The Release file is fetched anew, but only once for an Archive.
func (a *Archive) Indexes(ctx context.Context, arch string) ([]*Index, error) {
	if indexes, ok := a.indexes[arch]; ok {
		return indexes, nil
	}
	indexes, err := a.readIndexes(ctx, arch)
	if err != nil {
		return nil, err
	}
	if a.indexes == nil {
		a.indexes = map[string][]*Index{}
	}
	a.indexes[arch] = indexes
	return indexes, nil
}

// UnusedComponents returns those that the suite has and that are not read. It knows them after Indexes.
func (a *Archive) UnusedComponents() []string { return a.unused }

func (a *Archive) readIndexes(ctx context.Context, arch string) ([]*Index, error) {
	r, err := a.readRelease(ctx)
	if errors.Is(err, source.ErrNotFound) {
		return a.readWithoutRelease(ctx, arch)
	}
	if err != nil {
		return nil, err
	}
	paths, err := a.indexPaths(r, arch)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", a.inSuite("Release"), err)
	}
	a.unused = slices.DeleteFunc(r.components(), func(name string) bool { return slices.Contains(a.Components, name) })
	var indexes []*Index
	for _, name := range paths {
		f, err := a.fetchListed(ctx, r, name)
		if err != nil {
			return nil, err
		}
		index, err := a.readIndex(ctx, f, r.pin())
		if err != nil {
			return nil, err
		}
		indexes = append(indexes, index)
	}
	return indexes, nil
}

func (a *Archive) indexPaths(r release, arch string) ([]string, error) {
	if len(r.files) == 0 {
		return nil, errors.New("it has no SHA256 digests; MD5 and SHA1 are too weak to verify an index")
	}
	if a.isFlat() {
		if !r.lists("Packages") {
			return nil, errors.New(`it lists no Packages file; unless the repository is flat, give its suite, like "bookworm"`)
		}
		return []string{"Packages"}, nil
	}
	var all []string
	for _, component := range a.Components {
		paths, err := r.indexesOf(component, arch)
		if err != nil {
			return nil, err
		}
		all = append(all, paths...)
	}
	return all, nil
}

func (a *Archive) readIndex(ctx context.Context, f source.File, pin int) (*Index, error) {
	plain, err := a.Reader.Decompressed(ctx, f)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.Name, err)
	}
	index, err := newIndex(plain.Content, a.Name, pin)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.Name, err)
	}
	return index, nil
}

// readRelease returns the Release file once it has passed all checks.
func (a *Archive) readRelease(ctx context.Context) (release, error) {
	name, signed, err := a.fetchRelease(ctx)
	if err != nil {
		return release{}, err
	}
	r := parseRelease(signed.text)
	if err := a.checkRelease(r, signed); err != nil {
		return release{}, fmt.Errorf("%s: %w", a.inSuite(name), err)
	}
	return r, nil
}

func (a *Archive) checkRelease(r release, signed signedText) error {
	now := time.Now()
	if a.Keyring != nil {
		if signed.signatures == nil {
			return errUnsigned
		}
		keyring, err := a.Keyring()
		if err != nil {
			return err
		}
		v := verifier{keyring: keyring, now: now, allowExpired: a.AllowExpiredKeys}
		if err := v.verify(signed); err != nil {
			return err
		}
	}
	if !a.isFlat() {
		if err := r.checkSuite(a.Suite); err != nil {
			return err
		}
	}
	// Offline, the cached file is the newest that can be had.
	if a.AllowExpired || a.Reader.Offline && a.Mirrors[0].URL.Scheme != "file" {
		return nil
	}
	return r.checkExpiry(now)
}

var errUnsigned = errors.New("the repository is not signed; to use it all the same, set trusted = true")

// fetchRelease returns InRelease, or else Release with any Release.gpg.
func (a *Archive) fetchRelease(ctx context.Context) (name string, signed signedText, err error) {
	inline, err := a.readLatest(ctx, "InRelease")
	if err == nil {
		signed, err = splitInRelease(inline)
		if err != nil {
			return "", signed, fmt.Errorf("%s: %w", a.inSuite("InRelease"), err)
		}
		return "InRelease", signed, nil
	}
	if !isAbsent(err) {
		return "", signed, err
	}
	signed.text, err = a.readLatest(ctx, "Release")
	if err != nil {
		return "", signed, err
	}
	signed.signed = signed.text
	if a.Keyring != nil {
		signed.signatures, err = a.readLatest(ctx, "Release.gpg")
	}
	if err != nil && !isAbsent(err) {
		return "", signed, err
	}
	return "Release", signed, nil
}

func (a *Archive) readLatest(ctx context.Context, name string) ([]byte, error) {
	f, err := a.fetch(ctx, wantedFile{path: a.inSuite(name), limit: limits.Text, quiet: true})
	if err != nil {
		return nil, err
	}
	return tree.ReadAll(f.Content)
}

// fetchListed returns an index in the first of its forms that the mirror has. A Release file also lists forms that are not there.
func (a *Archive) fetchListed(ctx context.Context, r release, index string) (source.File, error) {
	var wanted []wantedFile
	for _, extension := range indexExtensions {
		listed, ok := r.files[index+extension]
		if !ok {
			continue
		}
		w := wantedFile{path: a.inSuite(index + extension), sha256: listed.sha256, limit: listed.size}
		w.name = w.path
		// By its digest, an index is still found while the mirror is being updated.
		if r.fields.Yes("acquire-by-hash") {
			byHash := w
			byHash.path = a.inSuite(path.Join(path.Dir(index), "by-hash/SHA256", listed.sha256))
			wanted = append(wanted, byHash)
		}
		wanted = append(wanted, w)
	}
	return a.fetchFirst(ctx, wanted)
}

// readWithoutRelease reads the indexes of a trusted repository that has nothing else, as dpkg-scanpackages makes it.
func (a *Archive) readWithoutRelease(ctx context.Context, arch string) ([]*Index, error) {
	paths := []string{"Packages"}
	if !a.isFlat() {
		paths = nil
		for _, component := range a.Components {
			paths = append(paths, path.Join(component, "binary-"+arch, "Packages"))
		}
	}
	var indexes []*Index
	for _, name := range paths {
		if a.Keyring != nil {
			return nil, a.errNoSuite()
		}
		var forms []wantedFile
		for _, extension := range indexExtensions {
			forms = append(forms, wantedFile{path: a.inSuite(name + extension), limit: limits.InMemory, quiet: true})
		}
		f, err := a.fetchFirst(ctx, forms)
		if errors.Is(err, source.ErrNotFound) {
			return nil, a.errNoSuite()
		}
		if err != nil {
			return nil, err
		}
		index, err := a.readIndex(ctx, f, pinDefault)
		if err != nil {
			return nil, err
		}
		indexes = append(indexes, index)
	}
	return indexes, nil
}

func (a *Archive) errNoSuite() error {
	place := a.Mirrors[0].Public()
	switch {
	case a.isFlat() && a.Keyring == nil:
		return fmt.Errorf("%s has no %s; write one with dpkg-scanpackages, or give the repository's suite", place, a.inSuite("Packages"))
	case a.isFlat():
		return fmt.Errorf("%s has no %s; give the repository's suite, or if it is flat and not signed, set trusted = true",
			place, a.inSuite("Release"))
	}
	return fmt.Errorf("%s has no suite %q; check its spelling, and for another distribution give url and keyring", place, a.Suite)
}
