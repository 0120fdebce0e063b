package builder

import (
	"context"
	"errors"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/apt"
	"github.com/bootproof/bootproof/builder/internal/lockfile"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// LockOptions say how to write a lock. The zero value keeps every version that is locked and still fits.
type LockOptions struct {
	// Options are as for a build. Those that are about its outputs mean nothing here.
	Options
	// Update takes the newest version of everything.
	Update bool
}

// Lock writes bootproof.lock beside the spec, and returns a line for each change.
// It executes steps only if the packages of an install step after a run step cannot be chosen without that.
func Lock(ctx context.Context, spec *specs.Spec, opts LockOptions) (changes []string, err error) {
	// An artifact that a tree unpacks has to be built, and is thrown away.
	scratch, err := os.MkdirTemp(host.New(opts.Env).TempDir(), "bootproof-lock-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	opts.Out, opts.Locked, opts.SBOM = scratch, false, false
	b, err := newBuild(ctx, spec, opts.Options)
	if err != nil {
		return nil, explainHostError(err)
	}
	defer func() { err = explainHostError(errors.Join(err, b.sources.Close(), b.out.close())) }()

	l, err := b.openLock()
	if err != nil {
		return nil, err
	}
	l.isActive, l.isUpdate = true, opts.Update
	w := &lockWalk{build: b, statuses: map[*specs.Step][]byte{}}
	if err := w.visitAll(ctx); err != nil {
		return nil, err
	}
	all, err := l.merged()
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(all, func(key lockfile.Key, _ lockfile.Entry) bool { return !l.used[key] && b.ownsEntry(key) })
	return all.Changes(l.stored), all.Write(l.path)
}

// ownsEntry reports whether an entry could not be that of another architecture, or of another spec in the same folder.
func (b *build) ownsEntry(key lockfile.Key) bool {
	if key.Arch != "" && key.Arch != string(b.spec.Image.Arch) {
		return false
	}
	entries, _ := os.ReadDir(b.spec.Dir) // the spec has just been read from it
	for _, e := range entries {
		mayOwn := e.Name() == key.Spec || key.Spec == "" && filepath.Ext(e.Name()) == ".hcl"
		if mayOwn && !slices.Contains(b.spec.Files, e.Name()) {
			return false
		}
	}
	return true
}

// A lockWalk asks for all that a build of the whole spec would take from elsewhere.
type lockWalk struct {
	*build
	// statuses has dpkg's status as each install step would leave it.
	statuses map[*specs.Step][]byte
}

func (w *lockWalk) visitAll(ctx context.Context) error {
	for _, t := range w.spec.Trees {
		if err := w.visitTree(ctx, t); err != nil {
			return err
		}
	}
	for _, k := range w.spec.Kernels {
		if _, err := w.kernelDebs(ctx, k); err != nil {
			return blame(&k.Block, err)
		}
	}
	for _, a := range w.spec.Artifacts {
		if err := w.visitArtifact(ctx, a); err != nil {
			return blame(a.Header(), err)
		}
	}
	return nil
}

// A stockProgram is a program of the distribution, for an architecture.
type stockProgram struct {
	host.EFIProgram
	arch specs.Arch
}

func (w *lockWalk) visitArtifact(ctx context.Context, a specs.Artifact) error {
	// The tree of a guest's root has no block of its own.
	if fs, ok := a.(*specs.Filesystem); ok && fs.Tree != nil && !slices.Contains(w.spec.Trees, fs.Tree) {
		if err := w.visitTree(ctx, fs.Tree); err != nil {
			return err
		}
	}
	for _, stock := range stockProgramsOf(a, w.spec.Image.Arch) {
		if _, err := w.stockProgram(ctx, stock.EFIProgram, stock.arch); err != nil {
			return err
		}
	}
	return nil
}

// stockProgramsOf returns the loaders and stubs that an artifact takes from the distribution.
func stockProgramsOf(a specs.Artifact, arch specs.Arch) []stockProgram {
	var programs []stockProgram
	add := func(given specs.Input, stock host.EFIProgram) {
		if given.IsZero() {
			programs = append(programs, stockProgram{stock, arch})
		}
	}
	switch a := a.(type) {
	case *specs.UKI:
		add(a.Stub, host.SystemdStub(arch))
	case *specs.Disk:
		switch {
		case a.Menu == nil:
		case a.Menu.Loader == specs.GRUB:
			add(a.Menu.LoaderFile, host.GRUB(arch))
		default:
			add(a.Menu.LoaderFile, host.SystemdBoot(arch))
		}
		if a.Menu != nil && a.Menu.Shim {
			add(a.Menu.ShimFile, host.Shim(arch))
		}
	case *specs.Filesystem:
		// Every installer has the filesystem of its update.
		if a.Tree != nil && a.Tree.Generated != nil {
			add(a.Tree.Generated.Installer.LoaderFile, host.SystemdBoot(arch))
		}
	case *specs.Media:
		for _, file := range stockLoaders(a) {
			isFile := func(s *specs.Step) bool { return s.Name == "/"+file.Name }
			if a.Missing == "" && (a.Tree == nil || !slices.ContainsFunc(a.Tree.Steps, isFile)) {
				programs = append(programs, stockProgram{file.EFIProgram, file.Arch})
			}
		}
	}
	return programs
}

func (w *lockWalk) visitTree(ctx context.Context, t *specs.Tree) error {
	for i, step := range t.Steps {
		var err error
		switch {
		case step.Kind == specs.StepInstall:
			_, err = w.statusAfter(ctx, t, i)
		case step.Package != "":
			_, err = w.applyAlone(ctx, step)
		case step.From.Reference != "":
			_, err = w.pinImage(ctx, step.From.Reference)
		}
		if err != nil {
			return blame(&step.Block, err)
		}
	}
	return nil
}

// applyAlone returns what a step that runs nothing makes of an empty tree.
func (w *lockWalk) applyAlone(ctx context.Context, step *specs.Step) (*tree.Tree, error) {
	return w.tree(ctx, &specs.Tree{Steps: []*specs.Step{step}})
}

const dpkgStatusPath = "/var/lib/dpkg/status"

// statusAfter resolves the install step that is a tree's step i, and returns dpkg's status as it would leave it.
func (w *lockWalk) statusAfter(ctx context.Context, t *specs.Tree, i int) ([]byte, error) {
	step := t.Steps[i]
	if status, ok := w.statuses[step]; ok {
		return status, nil
	}
	before, err := w.fileBefore(ctx, t, i, dpkgStatusPath)
	if err != nil {
		return nil, err
	}
	request := packageRequest{
		Step:       &step.Block,
		Tree:       t,
		From:       step.Install.From,
		Packages:   step.Install.Packages,
		Debs:       step.Install.Debs,
		Recommends: step.Install.Recommends,
		Status:     before,
	}
	packages, err := w.resolvePackages(ctx, request)
	// A command may remove the package that is in the way, or install the one that is missing.
	if errors.Is(err, apt.ErrUnsolvable) && request.followsRun() {
		request.Status, err = w.builtStatus(ctx, t, i)
		if err != nil {
			return nil, err
		}
		packages, err = w.resolvePackages(ctx, request)
	}
	if err != nil {
		return nil, err
	}
	w.statuses[step] = apt.StatusAfter(request.Status, packages)
	return w.statuses[step], nil
}

// builtStatus executes the steps of a tree before step i, and returns dpkg's status as they leave it.
func (w *lockWalk) builtStatus(ctx context.Context, t *specs.Tree, i int) ([]byte, error) {
	built := tree.New()
	for _, step := range t.Steps[:i] {
		if err := w.applyIn(ctx, built, t, step); err != nil {
			return nil, blame(&step.Block, err)
		}
	}
	return readIfPresent(built, dpkgStatusPath)
}

// fileBefore returns dpkg's status, which is at a path in a tree, as the steps before step i leave it.
// It goes back to the last step that wrote the file, and takes a run step not to have changed it.
func (w *lockWalk) fileBefore(ctx context.Context, t *specs.Tree, i int, name string) ([]byte, error) {
	for j, step := range slices.Backward(t.Steps[:i]) {
		below, covers := strings.CutPrefix(name+"/", strings.TrimSuffix(step.Name, "/")+"/")
		var status []byte
		var err error
		switch {
		case step.Kind == specs.StepInstall && name == dpkgStatusPath:
			status, err = w.statusAfter(ctx, t, j)
		case !covers || !path.IsAbs(step.Name):
		case step.Kind == specs.StepRemove:
			return nil, nil
		case step.FromTree != nil:
			status, err = w.fileBefore(ctx, step.FromTree, len(step.FromTree.Steps), path.Join("/", step.Subpath, below))
		case step.Kind == specs.StepUnpack || step.Kind == specs.StepCopy || step.Kind == specs.StepFile:
			status, err = w.fileFrom(ctx, step, name)
		}
		if status != nil || err != nil {
			return status, blame(&step.Block, err)
		}
	}
	return nil, nil
}

// fileFrom returns a file that a step writes, or nil if it does not write it.
func (w *lockWalk) fileFrom(ctx context.Context, step *specs.Step, name string) ([]byte, error) {
	// Its owner may be a user whom only the whole tree has.
	ownerless := *step
	ownerless.OwnerNames = ""
	t, err := w.applyAlone(ctx, &ownerless)
	if err != nil {
		return nil, err
	}
	if n, _ := t.Resolve(name); n != nil && n.Kind == tree.File {
		return tree.ReadAll(n.Content)
	}
	return nil, nil
}
