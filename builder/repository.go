package builder

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/apt"
	"github.com/bootproof/bootproof/builder/internal/aptconf"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// repositories is what a build has learnt of them. The zero value knows nothing yet.
type repositories struct {
	config   *aptconf.Config
	archives map[*specs.Repository]*apt.Archive
	// ofHost has an archive for each of the host's apt sources, by architecture.
	ofHost map[specs.Arch][]*apt.Archive
}

func (b *build) aptConfig() *aptconf.Config {
	if b.repositories.config == nil {
		b.repositories = repositories{
			config:   aptconf.Load(b.host),
			archives: map[*specs.Repository]*apt.Archive{},
			ofHost:   map[specs.Arch][]*apt.Archive{},
		}
	}
	return b.repositories.config
}

// archive returns the archive that a repository block stands for on this host. It asks no server.
func (b *build) archive(ctx context.Context, r *specs.Repository) (*apt.Archive, error) {
	if a := b.repositories.archives[r]; a != nil {
		return a, nil
	}
	s, err := b.sourceOf(r)
	if err != nil {
		return nil, blame(&r.Block, err)
	}
	a, err := b.newArchive(r.Name, s)
	if err != nil {
		return nil, blame(&r.Block, err)
	}
	a.AllowExpiredKeys = r.AllowExpired
	if !r.Keyring.IsZero() {
		a.Keyring = func() (*apt.Keyring, error) { return b.readKeyring(ctx, r.Keyring) }
	}
	b.repositories.archives[r] = a
	return a, nil
}

// sourceOf fills in from the host's apt sources what a repository block leaves out.
func (b *build) sourceOf(r *specs.Repository) (aptconf.Source, error) {
	arch := string(b.spec.Image.Arch)
	var s aptconf.Source
	if r.URL != "" {
		u, err := url.Parse(r.URL)
		if err != nil {
			return s, errors.New("the URL is malformed")
		}
		s = b.aptConfig().SourceAt(u, r.Suite, arch)
	} else {
		var found bool
		s, found = b.aptConfig().SourceFor(r.Suite, r.Components, arch)
		if !found {
			return s, &host.LackError{
				What: fmt.Sprintf("an apt source that could have the suite %q", r.Suite),
				Fix:  `add url = "https://MIRROR/PATH" and keyring = "ARCHIVE-KEY.gpg" to the block`,
			}
		}
	}
	switch {
	case len(r.Components) > 0:
		s.Components = r.Components
	case strings.HasSuffix(r.Suite, "/"):
		s.Components = nil
	case len(s.Components) == 0 || slices.Contains(s.Components, "main"):
		// Whatever else the host has, so that a spec means the same on every host.
		s.Components = []string{"main"}
	}
	s.Trusted = s.Trusted || r.Trusted
	s.AllowExpired = s.AllowExpired || r.AllowExpired
	return s, nil
}

func (b *build) newArchive(name string, s aptconf.Source) (*apt.Archive, error) {
	config := b.aptConfig()
	a := &apt.Archive{Name: name, Suite: s.Suite, Components: s.Components, AllowExpired: s.AllowExpired, Reader: b.sources}
	for _, u := range s.Mirrors {
		access, err := config.Access(u)
		if err != nil {
			return nil, err
		}
		a.Mirrors = append(a.Mirrors, apt.Mirror{URL: u, Access: access})
	}
	if !s.Trusted {
		a.Keyring = func() (*apt.Keyring, error) { return config.Keyring(s) }
	}
	return a, nil
}

func (b *build) readKeyring(ctx context.Context, in specs.Input) (*apt.Keyring, error) {
	// Whether it is read depends on the lock, and the SBOM must not.
	parts := b.parts
	f, err := b.input(ctx, in)
	b.parts = parts
	if err != nil {
		return nil, err
	}
	data, err := tree.ReadAll(f.Content)
	keyring := &apt.Keyring{}
	if err == nil {
		err = keyring.Add(data)
	}
	if err != nil {
		return nil, fmt.Errorf("the keyring %s: %w", b.nameOf(in), err)
	}
	return keyring, nil
}

// indexes returns the verified indexes of some repositories, in their order.
func (b *build) indexes(ctx context.Context, from []*specs.Repository, arch specs.Arch) ([]*apt.Index, error) {
	var all []*apt.Index
	for _, r := range from {
		a, err := b.archive(ctx, r)
		if err != nil {
			return nil, err
		}
		indexes, err := a.Indexes(ctx, string(arch))
		if err != nil {
			return nil, blame(&r.Block, err)
		}
		all = append(all, indexes...)
	}
	return all, nil
}

// explainUnknown adds to the error for an unknown package what was not searched.
func (b *build) explainUnknown(from []*specs.Repository, err error) error {
	if !errors.As(err, new(*apt.UnknownError)) {
		return err
	}
	if b.Offline {
		err = fmt.Errorf("%w\n  --offline uses the indexes in the cache, which may be old", err)
	}
	for _, r := range from {
		if unused := b.repositories.archives[r].UnusedComponents(); len(unused) > 0 {
			return fmt.Errorf("%w\n  %s does not list these in its components: %s", err, r.Address(), strings.Join(unused, ", "))
		}
	}
	return err
}

// hostIndexes returns the indexes of the host's apt sources. As apt does, it goes on without one that cannot be read.
func (b *build) hostIndexes(ctx context.Context, arch specs.Arch) ([]*apt.Index, error) {
	sources := b.aptConfig().Sources(string(arch))
	for i := len(b.repositories.ofHost[arch]); i < len(sources); i++ {
		a, err := b.newArchive(fmt.Sprintf("the host's source %d (%s)", i+1, sources[i].Suite), sources[i])
		if err != nil {
			return nil, err
		}
		b.repositories.ofHost[arch] = append(b.repositories.ofHost[arch], a)
	}
	var all []*apt.Index
	var problems []error
	for _, a := range b.repositories.ofHost[arch] {
		indexes, err := a.Indexes(ctx, string(arch))
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", a.Name, err))
		}
		all = append(all, indexes...)
	}
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case all == nil && problems != nil:
		return nil, problems[0]
	case all == nil:
		return nil, &host.LackError{What: "apt sources", Fix: "add a repository with url and keyring, and name it in the image block"}
	}
	for _, problem := range problems {
		b.Warn(problem.Error())
	}
	return all, nil
}

// aptSources returns, by their paths in the image, the sources and keyrings with which apt in the booted system
// reaches the repositories. They hold no credentials. A repository that is a folder on this host is left out.
func (b *build) aptSources(ctx context.Context, from []*specs.Repository) (map[string][]byte, error) {
	files := map[string][]byte{}
	// apt refuses sources of one suite whose keyrings are different files.
	keyringOfSuite := map[string]string{}
	for _, r := range from {
		a, err := b.archive(ctx, r)
		if err != nil {
			return nil, err
		}
		remote := slices.IndexFunc(a.Mirrors, func(m apt.Mirror) bool { return m.URL.Scheme != "file" })
		if remote < 0 {
			continue
		}
		place := fmt.Sprintf("URIs: %s\nSuites: %s\n", a.Mirrors[remote].Public(), a.Suite)
		text := "Types: deb\n" + place
		if len(a.Components) > 0 {
			text += "Components: " + strings.Join(a.Components, " ") + "\n"
		}
		if a.Keyring == nil {
			text += "Trusted: yes\n"
		} else {
			keyring, err := a.Keyring()
			if err != nil {
				return nil, blame(&r.Block, err)
			}
			if keyringOfSuite[place] == "" {
				keyringOfSuite[place] = "/etc/apt/keyrings/" + r.Name + ".gpg"
				files[keyringOfSuite[place]] = keyring.Bytes()
			}
			text += "Signed-By: " + keyringOfSuite[place] + "\n"
		}
		if r.AllowExpired {
			text += "Check-Valid-Until: no\n"
		}
		files["/etc/apt/sources.list.d/"+r.Name+".sources"] = []byte(text)
	}
	return files, nil
}
