package builder

import (
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/apt"
	"github.com/bootproof/bootproof/builder/internal/lockfile"
	"github.com/bootproof/bootproof/specs"
)

// A lock is bootproof.lock as one build sees it. Changes stay in memory until the build has succeeded.
type lock struct {
	path string
	// stored is what the file held, or nil if there was none.
	stored lockfile.File
	// fresh has the entries that this build has made, and used the keys of all that it has asked for.
	fresh lockfile.File
	used  map[lockfile.Key]bool
	// isActive is unset for a spec that has no lock and gets none. Then nothing is pinned.
	isActive bool
	// isUpdate ignores what is stored.
	isUpdate     bool
	hasInstalled bool
}

// openLock reads the lock when it is first needed, so a build that takes nothing from elsewhere does not depend on it.
func (b *build) openLock() (*lock, error) {
	if b.lock != nil {
		return b.lock, nil
	}
	l := &lock{path: filepath.Join(b.spec.Dir, lockfile.Name), fresh: lockfile.File{}, used: map[lockfile.Key]bool{}}
	// A spec that was made from flags has no folder.
	if b.spec.Dir != "" {
		var err error
		l.stored, err = lockfile.Read(l.path)
		if err != nil {
			return nil, blamedError{err}
		}
	}
	l.isActive = l.stored != nil || b.Locked || slices.ContainsFunc(b.spec.Trees, installsPackages)
	b.lock = l
	return l, nil
}

func installsPackages(t *specs.Tree) bool {
	return slices.ContainsFunc(t.Steps, func(s *specs.Step) bool { return s.Kind == specs.StepInstall })
}

// get returns an entry, and notes that the spec needs it.
func (l *lock) get(key lockfile.Key) (lockfile.Entry, bool) {
	l.used[key] = true
	if e, ok := l.fresh[key]; ok || l.isUpdate {
		return e, ok
	}
	e, ok := l.stored[key]
	return e, ok
}

func (l *lock) set(e lockfile.Entry) { l.fresh[e.Key] = e }

// errWouldChange is the error of a locked build for an entry that is missing or out of date.
func (l *lock) errWouldChange(key lockfile.Key) error {
	problem := "has no entry for " + key.String()
	if l.stored == nil {
		problem = "is missing"
	} else if _, ok := l.stored[key]; ok {
		problem = "does not fit the spec's " + key.String()
	}
	return fmt.Errorf(`%s %s, and --locked forbids a change; run "bootproof lock"`, lockfile.Name, problem)
}

// preferences returns what an install step keeps to when it is resolved again.
// Other entries count too, so that versions stay when a tree is renamed or a step is split.
func (l *lock) preferences(wanted lockfile.Entry) apt.Preferences {
	var p apt.Preferences
	earlier, _ := l.get(wanted.Key)
	p.Locked = earlier.AptPackages()
	for _, text := range earlier.From {
		name := strings.Fields(text + " ?")[0]
		if slices.ContainsFunc(wanted.From, func(other string) bool { return sameSuite(text, other) }) {
			p.Repositories = append(p.Repositories, name)
		}
	}
	if l.isUpdate {
		return p
	}
	for _, other := range l.stored.Sorted() {
		// A version that one step names is no choice for the others.
		isNamed := func(p apt.Package) bool { return slices.Contains(other.Wanted, p.Name+"="+p.Version) }
		if other.Kind == lockfile.Install && other.Arch == wanted.Arch && slices.Equal(other.From, wanted.From) {
			p.Versions = append(p.Versions, slices.DeleteFunc(other.AptPackages(), isNamed)...)
		}
	}
	return p
}

// sameSuite reports whether two items of describeRepositories have the same name and suite.
func sameSuite(a, b string) bool {
	nameAndSuite := func(text string) []string {
		words := strings.Fields(text)
		return words[:min(len(words), 2)]
	}
	return slices.Equal(nameAndSuite(a), nameAndSuite(b))
}

// merged returns the file as it is now, which another build may have changed, with this one's entries.
func (l *lock) merged() (lockfile.File, error) {
	current, err := lockfile.Read(l.path)
	if err != nil {
		return nil, err
	}
	all := lockfile.File{}
	maps.Copy(all, current)
	maps.Copy(all, l.fresh)
	return all, nil
}

// saveLock writes what a build has added to the lock. It starts one only if the build has installed packages.
func (b *build) saveLock() {
	l := b.lock
	if l == nil || len(l.fresh) == 0 || l.stored == nil && !l.hasInstalled {
		return
	}
	all, err := l.merged()
	if err == nil {
		b.Progress("writing " + lockfile.Name)
		err = all.Write(l.path)
	}
	// The images are good, and a spec in a folder that cannot be written must still build.
	if err != nil {
		b.Warn(fmt.Sprintf("%s could not be written, so another build may take other versions: %v", lockfile.Name, err))
	}
}

// pinImage returns a reference to a container image with the digest that the lock has for its tag, and fills the lock.
// A reference that has a digest, and that of a spec with no lock, stay as they are.
func (b *build) pinImage(ctx context.Context, reference string) (string, error) {
	if strings.Contains(reference, "@") {
		return reference, nil
	}
	l, err := b.openLock()
	if err != nil || !l.isActive {
		return reference, err
	}
	key := lockfile.Key{Kind: lockfile.Image, Name: reference}
	entry, ok := l.get(key)
	if !ok && b.Locked {
		return "", l.errWouldChange(key)
	}
	if !ok {
		entry.Key = key
		entry.Digest, err = b.sources.ResolveTag(ctx, reference)
		if err != nil {
			return "", err
		}
		l.set(entry)
	}
	return reference + "@" + entry.Digest, nil
}
