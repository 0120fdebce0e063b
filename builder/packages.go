package builder

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/bootproof/bootproof/builder/internal/apt"
	"github.com/bootproof/bootproof/builder/internal/lockfile"
	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A packageRequest is what an install step asks for.
type packageRequest struct {
	// Step is the block of one of Tree's steps. Together they name the lock's entry.
	Step       *specs.Block
	Tree       *specs.Tree
	From       []*specs.Repository
	Packages   []string
	Debs       []specs.Input
	Recommends bool
	// Status is the tree's /var/lib/dpkg/status, or nil if it has none.
	Status []byte
}

// lockKey names a step by its tree and its place among that tree's install steps, so that other edits do not move it.
func (r packageRequest) lockKey(arch specs.Arch) lockfile.Key {
	key := lockfile.Key{Kind: lockfile.Install, Name: r.Tree.Address(), Spec: filepath.Base(r.Step.Pos.File), Arch: string(arch)}
	earlier := 0
	for _, step := range r.Tree.Steps {
		if &step.Block == r.Step {
			break
		}
		if step.Kind == specs.StepInstall {
			earlier++
		}
	}
	if earlier > 0 {
		key.Name += fmt.Sprintf(" #%d", earlier+1)
	}
	return key
}

// followsRun reports whether a command runs before the step, and so may change which packages the tree has.
func (r packageRequest) followsRun() bool {
	i := slices.IndexFunc(r.Tree.Steps, func(s *specs.Step) bool { return &s.Block == r.Step })
	return i > 0 && slices.ContainsFunc(r.Tree.Steps[:i], runsCommand)
}

// runsCommand reports whether a step is a run step, or copies a tree that has one.
func runsCommand(s *specs.Step) bool {
	return s.Kind == specs.StepRun || s.FromTree != nil && slices.ContainsFunc(s.FromTree.Steps, runsCommand)
}

// resolvePackages returns what to install, sorted by name. Packages that the tree has, and that can stay, are left out.
// It obeys and fills the lock, and downloads no package from a repository.
func (b *build) resolvePackages(ctx context.Context, r packageRequest) ([]apt.Package, error) {
	l, err := b.openLock()
	if err != nil {
		return nil, err
	}
	l.hasInstalled = true
	request := apt.Request{Arch: string(b.spec.Image.Arch), Packages: r.Packages, Recommends: r.Recommends, Status: r.Status}
	entry := lockfile.Entry{Key: r.lockKey(b.spec.Image.Arch)}
	entry.Request = lockfile.Request{
		From:       describeRepositories(r.From),
		Wanted:     slices.Compact(slices.Sorted(slices.Values(r.Packages))),
		Recommends: r.Recommends,
		EmptyTree:  len(r.Status) == 0,
	}
	for _, in := range r.Debs {
		p, f, err := b.openDeb(ctx, in)
		if err != nil {
			return nil, err
		}
		// A step whose result is cached fetches nothing, and must have the same SBOM.
		if err := b.noteFile(ctx, in, f); err != nil {
			return nil, err
		}
		request.Local = append(request.Local, p)
		entry.Local = append(entry.Local, p.Name)
	}
	slices.Sort(entry.Local)

	locked, isLocked := l.get(entry.Key)
	isSameRequest := isLocked && locked.Equal(entry.Request)
	if isSameRequest {
		if packages, ok := apt.Reuse(request, locked.AptPackages()); ok {
			return packages, nil
		}
	}
	if b.Locked && isSameRequest && r.followsRun() {
		return nil, fmt.Errorf("%w, or if a run step installs or removes packages, build once without --locked", l.errWouldChange(entry.Key))
	}
	if b.Locked {
		return nil, l.errWouldChange(entry.Key)
	}
	indexes, err := b.indexes(ctx, r.From, b.spec.Image.Arch)
	if err != nil {
		return nil, err
	}
	solution, err := apt.Resolve(ctx, indexes, request, l.preferences(entry))
	if err != nil {
		return nil, b.explainUnknown(r.From, err)
	}
	for _, note := range solution.Notes {
		b.Warn(r.Step.Pos.String() + ": " + note)
	}
	entry.SetPackages(slices.DeleteFunc(slices.Clone(solution.Packages), isLocal))
	l.set(entry)
	return solution.Packages, nil
}

func isLocal(p apt.Package) bool { return p.Repository == "" }

// describeRepositories returns what the lock says of repositories, which leaves out where they are.
func describeRepositories(from []*specs.Repository) []string {
	var texts []string
	for _, r := range from {
		texts = append(texts, strings.Join(slices.Concat([]string{r.Name, r.Suite}, r.Components), " "))
	}
	return texts
}

// openDeb returns what a .deb file says of itself, and the file.
func (b *build) openDeb(ctx context.Context, in specs.Input) (apt.Package, source.File, error) {
	// The SBOM hears of a package when it is used, and not each time that it is looked at.
	parts := b.parts
	f, err := b.input(ctx, in)
	b.parts = parts
	if err != nil {
		return apt.Package{}, f, err
	}
	p, err := b.readControl(ctx, f)
	if err != nil {
		return p, f, fmt.Errorf("%s: %w", b.nameOf(in), err)
	}
	p.Filename, p.Size = "", f.Size()
	p.SHA256, err = b.sources.SHA256(ctx, f)
	return p, f, err
}

func (b *build) readControl(ctx context.Context, f source.File) (apt.Package, error) {
	control, err := b.sources.Control(ctx, f)
	if err != nil {
		return apt.Package{}, err
	}
	if control == nil {
		return apt.Package{}, errors.New("it is not a Debian package")
	}
	text, err := tree.ReadAll(control)
	if err != nil {
		return apt.Package{}, err
	}
	return apt.ParseControl(text)
}

// fetchPackages returns the verified .deb files of packages that resolvePackages gave for a request, in their order.
func (b *build) fetchPackages(ctx context.Context, r packageRequest, packages []apt.Package) ([]source.File, error) {
	local := map[string]source.File{}
	for _, in := range r.Debs {
		p, f, err := b.openDeb(ctx, in)
		if err != nil {
			return nil, err
		}
		local[p.SHA256] = f
	}
	files := make([]source.File, len(packages))
	var downloads []download
	for i, p := range packages {
		if f, ok := local[p.SHA256]; ok {
			files[i] = f
			continue
		}
		// For what is cached, the host needs no mirror.
		if f, ok := b.sources.CachedDownload(ctx, filepath.Base(p.Filename), p.SHA256); ok {
			files[i] = f
			continue
		}
		a, err := b.archiveOf(ctx, r.From, p)
		if err != nil {
			return nil, err
		}
		downloads = append(downloads, download{p, a, &files[i]})
	}
	return files, b.downloadAll(ctx, downloads)
}

// archiveOf returns the archive that has a package.
func (b *build) archiveOf(ctx context.Context, from []*specs.Repository, p apt.Package) (*apt.Archive, error) {
	for _, r := range from {
		if r.Name == p.Repository {
			return b.archive(ctx, r)
		}
	}
	return nil, fmt.Errorf(`%s is locked to the unknown repository %q; run "bootproof lock --update"`, p, p.Repository)
}

// A download is a package to fetch, and the place for its file.
type download struct {
	apt.Package
	archive *apt.Archive
	file    *source.File
}

func (d download) isRemote() bool { return d.archive.Mirrors[0].URL.Scheme != "file" }

func (b *build) downloadAll(ctx context.Context, downloads []download) error {
	const connections = 6
	var count, total int64
	for _, d := range downloads {
		if d.isRemote() {
			count++
			total += d.Size
		}
	}
	var meter layout.Meter
	switch {
	case count == 0 || b.Offline:
	case count == 1 && len(downloads) == 1:
		meter = b.step("downloading " + downloads[0].Name)
	default:
		meter = b.step(fmt.Sprintf("downloading %d packages, %s", count, bytesize.Format(total)))
	}
	var done atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(connections)
	for _, d := range downloads {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			err := b.download(ctx, d)
			if d.isRemote() {
				meter.Report(done.Add(d.Size), total)
			}
			return err
		})
	}
	return group.Wait()
}

func (b *build) download(ctx context.Context, d download) (err error) {
	*d.file, err = d.archive.Fetch(ctx, d.Package)
	if errors.Is(err, source.ErrNotFound) {
		return errGone(d.Package, fmt.Sprintf("repository %q", d.archive.Name))
	}
	if errors.As(err, new(*source.MismatchError)) {
		return fmt.Errorf(`%w; the mirror's file is damaged, or if the package was rebuilt, run "bootproof lock --update"`, err)
	}
	return err
}

// errGone is the error for a package that a mirror no longer has.
func errGone(p apt.Package, place string) error {
	return fmt.Errorf(`%s is no longer in %s; run "bootproof lock --update" to take the current versions, `+
		`or set the repository's url to a snapshot of the archive that still has it`, p, place)
}
