// Package lockfile reads and writes bootproof.lock, which pins what a spec takes from repositories, registries and the host.
//
// The file is TOML in a fixed order, with one value to a line. It has the
// relations of each package, so that a build can check it without an index.
package lockfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/google/renameio/v2"
	"github.com/pelletier/go-toml/v2"

	"github.com/bootproof/bootproof/internal/textfile"
)

// Name is the name of the file, which is beside the spec.
const Name = "bootproof.lock"

const formatVersion = 1

const header = "# Written by bootproof. Keep it in version control, and renew it with \"bootproof lock --update\".\n"

// Kind is what an entry pins.
type Kind string

// The kinds of entry.
const (
	Install  Kind = "install"   // the packages of an install step
	Unpacked Kind = "package"   // a package that is only unpacked, such as a kernel with its parts
	HostFile Kind = "host-file" // a kernel or a loader that is installed on the host
	Image    Kind = "image"     // a tag in a registry
)

// A Key tells an entry from the others.
type Key struct {
	Kind Kind   `toml:"kind"`
	Name string `toml:"name"`
	// Spec is the name of the file that has an install step, as specs in one folder share a lock.
	Spec string `toml:"spec,omitempty"`
	Arch string `toml:"arch,omitempty"`
	// Repository names those that a package is taken from. It is empty for the host's.
	Repository string `toml:"repository,omitempty"`
}

func (k Key) String() string { return string(k.Kind) + " " + k.Name }

func (k Key) compare(other Key) int {
	parts := func(k Key) []string { return []string{string(k.Kind), k.Spec, k.Name, k.Arch, k.Repository} }
	return slices.Compare(parts(k), parts(other))
}

// An Entry is what was chosen for one request.
type Entry struct {
	Key
	Request
	// Version and SHA256 are those of a host's file, and Digest is that of an image.
	Version  string    `toml:"version,omitempty"`
	SHA256   string    `toml:"sha256,omitempty"`
	Digest   string    `toml:"digest,omitempty"`
	Packages []Package `toml:"package,omitempty"`
}

// A Request is what a spec asked for. An entry holds only while that is the same.
type Request struct {
	// From has the name, the suite and the components of each repository.
	From []string `toml:"from,omitempty,multiline"`
	// Wanted are the packages that the spec names, and Local those that it gives as files.
	Wanted     []string `toml:"wanted,omitempty,multiline"`
	Local      []string `toml:"local,omitempty,multiline"`
	Recommends bool     `toml:"recommends,omitempty"`
	// EmptyTree is set if the tree had no packages, so that the essential ones came too.
	EmptyTree bool `toml:"empty_tree,omitempty"`
}

// Equal reports whether two requests ask for the same.
func (r Request) Equal(other Request) bool {
	sameLists := slices.Equal(r.From, other.From) && slices.Equal(r.Wanted, other.Wanted) && slices.Equal(r.Local, other.Local)
	return sameLists && r.Recommends == other.Recommends && r.EmptyTree == other.EmptyTree
}

// A File is a lock's entries.
type File map[Key]Entry

type document struct {
	FormatVersion int     `toml:"format_version"`
	Entries       []Entry `toml:"entry,omitempty"`
}

// Read returns the lock at a path, or nil if there is none.
func Read(path string) (File, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return parse(text)
}

func parse(text []byte) (File, error) {
	var head struct {
		FormatVersion int `toml:"format_version"`
	}
	err := toml.Unmarshal(text, &head)
	if err == nil && head.FormatVersion > formatVersion {
		return nil, fmt.Errorf("%s has format version %d, which this bootproof does not know; use a newer one", Name, head.FormatVersion)
	}
	f, err := decode(text)
	if err != nil {
		return nil, fmt.Errorf(`%s is damaged: %w; restore it, or remove it and run "bootproof lock"`, Name, err)
	}
	return f, nil
}

func decode(text []byte) (File, error) {
	var d document
	err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&d)
	if located, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := located.Position()
		return nil, fmt.Errorf("line %d: %s", line, strings.TrimPrefix(located.Error(), "toml: "))
	}
	if err != nil {
		return nil, err
	}
	if d.FormatVersion != formatVersion {
		return nil, errors.New("it has no format_version")
	}
	f := File{}
	for _, e := range d.Entries {
		if _, ok := f[e.Key]; ok {
			return nil, fmt.Errorf("it has %s twice", e.Key)
		}
		if err := e.check(); err != nil {
			return nil, fmt.Errorf("%s: %w", e.Key, err)
		}
		f[e.Key] = e
	}
	return f, nil
}

var digestSyntax = regexp.MustCompile(`^sha256:[0-9a-f]{64}$`)

func (e Entry) check() error {
	switch {
	case !slices.Contains([]Kind{Install, Unpacked, HostFile, Image}, e.Kind):
		return errors.New("its kind is unknown")
	case e.Kind == Image && !digestSyntax.MatchString(e.Digest), e.Kind == HostFile && !digestSyntax.MatchString("sha256:"+e.SHA256):
		return errors.New("its digest is malformed")
	case e.Kind == Unpacked && len(e.Packages) == 0:
		return errors.New("it has no package")
	}
	for _, p := range e.AptPackages() {
		if err := p.Check(); err != nil {
			return err
		}
	}
	return nil
}

// Sorted returns the entries in the order of the file.
func (f File) Sorted() []Entry {
	var entries []Entry
	for _, e := range f {
		entries = append(entries, e)
	}
	slices.SortFunc(entries, func(a, b Entry) int { return a.compare(b.Key) })
	return entries
}

// Text returns what the file holds.
func (f File) Text() []byte {
	text, _ := toml.Marshal(document{formatVersion, f.Sorted()}) // its types cannot fail
	return append([]byte(header), text...)
}

// Write puts the lock at a path in one step, unless the same is there. It keeps the mode of that, and follows a link to it.
func (f File) Write(path string) error {
	text := f.Text()
	if old, err := Read(path); err == nil && old != nil && bytes.Equal(old.Text(), text) {
		return nil
	}
	target, _ := filepath.EvalSymlinks(path) // empty if there is none yet
	target = cmp.Or(target, path)
	return renameio.WriteFile(target, text, 0o666, renameio.WithTempDir(filepath.Dir(target)))
}
