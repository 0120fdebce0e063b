package builder

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/apt"
	"github.com/bootproof/bootproof/builder/internal/lockfile"
	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A wantedPackage is one that is only unpacked, so it comes without its dependencies.
type wantedPackage struct {
	// label is the lock's name for it. Of names, the first that a repository has is taken. The host's apt is asked for hostName.
	label, hostName string
	names           []string
	arch            specs.Arch
	// from is empty for the host's distribution.
	from []*specs.Repository
}

func (b *build) wantPackage(name string, a specs.Arch, from []*specs.Repository) wantedPackage {
	if len(from) == 0 {
		from = b.spec.DefaultRepositories
	}
	return wantedPackage{label: name, hostName: name, names: []string{name}, arch: a, from: from}
}

func (w wantedPackage) key() lockfile.Key {
	var names []string
	for _, r := range w.from {
		names = append(names, r.Name)
	}
	return lockfile.Key{Kind: lockfile.Unpacked, Name: w.label, Arch: string(w.arch), Repository: strings.Join(names, " ")}
}

// packageDebs returns the files of a package, which are several for a kernel in parts. It obeys and fills the lock.
func (b *build) packageDebs(ctx context.Context, w wantedPackage) ([]specs.Input, error) {
	l, err := b.openLock()
	if err != nil {
		return nil, err
	}
	entry := lockfile.Entry{Key: w.key(), Request: lockfile.Request{From: describeRepositories(w.from)}}
	if locked, ok := l.get(entry.Key); ok && locked.Equal(entry.Request) {
		return b.keptDebs(ctx, w, locked.AptPackages())
	}
	if b.Locked {
		return nil, l.errWouldChange(entry.Key)
	}
	// What the host's apt downloads is kept for good, so an update has to ask the sources.
	if len(w.from) == 0 && !l.isUpdate {
		debs, err := b.hostDebs(ctx, w)
		if err != nil || !l.isActive {
			return debs, err
		}
		packages, err := b.describeDebs(ctx, debs)
		if err != nil {
			return nil, err
		}
		entry.SetPackages(packages)
		l.set(entry)
		return debs, nil
	}
	packages, err := b.pickPackage(ctx, w)
	if err != nil {
		return nil, err
	}
	entry.SetPackages(packages)
	l.set(entry)
	return b.keptDebs(ctx, w, packages)
}

// hostDebs has the host's apt download a package, unless it has done so before.
func (b *build) hostDebs(ctx context.Context, w wantedPackage) ([]specs.Input, error) {
	paths, err := b.sources.Package(ctx, b.host, w.arch, w.hostName)
	return inputsAt(paths), err
}

func inputsAt(paths []string) []specs.Input {
	var inputs []specs.Input
	for _, path := range paths {
		inputs = append(inputs, specs.Input{Path: path})
	}
	return inputs
}

func (b *build) describeDebs(ctx context.Context, debs []specs.Input) ([]apt.Package, error) {
	var packages []apt.Package
	for _, deb := range debs {
		p, _, err := b.openDeb(ctx, deb)
		if err != nil {
			return nil, err
		}
		packages = append(packages, p)
	}
	return packages, nil
}

// toolDebs returns a package outside the lock: the host's, or if lack says that it has no apt, that of a repository.
func (b *build) toolDebs(ctx context.Context, w wantedPackage, lack error) ([]specs.Input, error) {
	if lack == nil {
		return b.hostDebs(ctx, w)
	}
	for _, t := range b.spec.Trees {
		for _, step := range t.Steps {
			if len(w.from) == 0 && step.Install != nil {
				w.from = step.Install.From
			}
		}
	}
	if len(w.from) == 0 {
		return nil, lack
	}
	return b.rememberedDebs(ctx, w)
}

// rememberedDebs returns a package outside the lock. The cache notes which it was, so that later builds need no index.
func (b *build) rememberedDebs(ctx context.Context, w wantedPackage) ([]specs.Input, error) {
	note := cache.Note.Key("package", w.label, string(w.arch), fmt.Sprint(describeRepositories(w.from)))
	if paths := strings.FieldsFunc(string(b.sources.Cache.Note(note)), func(r rune) bool { return r == 0 }); len(paths) > 0 {
		if !slices.ContainsFunc(paths, isMissing) {
			return inputsAt(paths), nil
		}
	}
	packages, err := b.pickPackage(ctx, w)
	if err != nil {
		return nil, err
	}
	debs, err := b.keptDebs(ctx, w, packages)
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, deb := range debs {
		paths = append(paths, deb.Path)
	}
	b.sources.Cache.SetNote(note, []byte(strings.Join(paths, "\x00")))
	return debs, nil
}

func isMissing(path string) bool {
	_, err := os.Stat(path)
	return err != nil
}

// pickPackage looks up the newest version of a package.
func (b *build) pickPackage(ctx context.Context, w wantedPackage) ([]apt.Package, error) {
	if len(w.from) > 0 {
		indexes, err := b.indexes(ctx, w.from, w.arch)
		if err != nil {
			return nil, err
		}
		packages, err := apt.Pick(indexes, string(w.arch), w.names...)
		return packages, b.explainUnknown(w.from, err)
	}
	indexes, err := b.hostIndexes(ctx, w.arch)
	if err != nil {
		return nil, err
	}
	packages, err := apt.Pick(indexes, string(w.arch), w.names...)
	// Another host has other sources.
	for i := range packages {
		packages[i].Repository, packages[i].Filename = "", ""
	}
	return packages, err
}

// keptDebs returns the files of packages from the part of the cache that is never pruned, and puts them there first if need be.
func (b *build) keptDebs(ctx context.Context, w wantedPackage, packages []apt.Package) ([]specs.Input, error) {
	c, err := cache.Open(b.host)
	if err != nil {
		return nil, err
	}
	var debs []specs.Input
	for _, p := range packages {
		// The name is the one that apt gives a download, as it is in the SBOM.
		name := fmt.Sprintf("%s_%s_%s.deb", p.Name, strings.ReplaceAll(p.Version, ":", "%3a"), p.Architecture)
		path := b.hostsCopy(ctx, w, name, p.SHA256)
		if path == "" {
			dir, err := c.Folder(ctx, cache.Package.Key(name, p.SHA256), func(dir string) error {
				return b.saveDeb(ctx, w, p, filepath.Join(dir, name))
			})
			if err != nil {
				return nil, err
			}
			path = filepath.Join(dir, name)
		}
		debs = append(debs, specs.Input{Path: path, SHA256: p.SHA256})
	}
	return debs, nil
}

// hostsCopy returns the path of a file that the host's apt has downloaded, if it has the digest, and otherwise "".
func (b *build) hostsCopy(ctx context.Context, w wantedPackage, name, digest string) string {
	for _, path := range source.CachedPackage(b.host, w.arch, w.hostName) {
		if filepath.Base(path) != name {
			continue
		}
		if found, err := b.hostFileDigest(ctx, path); err == nil && found == digest {
			return path
		}
	}
	return ""
}

func (b *build) saveDeb(ctx context.Context, w wantedPackage, p apt.Package, path string) error {
	f, ok := b.sources.CachedDownload(ctx, p.Name, p.SHA256)
	if !ok {
		d, err := b.locate(ctx, w, p)
		if err != nil {
			return err
		}
		d.file = &f
		if err := b.downloadAll(ctx, []download{d}); err != nil {
			return err
		}
	}
	out, err := os.Create(path)
	if err != nil {
		return err
	}
	defer out.Close()
	if _, err := io.Copy(out, tree.NewReader(f.Content)); err != nil {
		return err
	}
	return out.Sync()
}

// locate finds the archive that has a package. One from the host's sources is looked up by its digest.
func (b *build) locate(ctx context.Context, w wantedPackage, p apt.Package) (download, error) {
	if len(w.from) > 0 {
		a, err := b.archiveOf(ctx, w.from, p)
		return download{Package: p, archive: a}, err
	}
	indexes, err := b.hostIndexes(ctx, w.arch)
	if err != nil {
		return download{}, err
	}
	if listed, ok := apt.Locate(indexes, string(w.arch), p); ok {
		for _, a := range b.repositories.ofHost[w.arch] {
			if a.Name == listed.Repository {
				return download{Package: listed, archive: a}, listed.Check()
			}
		}
	}
	return download{}, errGone(p, "the host's apt sources")
}
