package builder

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"

	"github.com/bootproof/bootproof/builder/internal/accounts"
	"github.com/bootproof/bootproof/builder/internal/sbom"
	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// tree returns the tree that t describes, which the caller must not change. A nil t is empty.
func (b *build) tree(ctx context.Context, t *specs.Tree) (*tree.Tree, error) {
	return once(b, b.trees, t, func() (*tree.Tree, error) {
		result := tree.New()
		if t == nil {
			return result, nil
		}
		if t.Generated != nil {
			return b.generate(ctx, t.Generated)
		}
		for _, step := range t.Steps {
			if err := b.applyIn(ctx, result, t, step); err != nil {
				return nil, blame(&step.Block, err)
			}
		}
		return result, b.checkNoKeys(result)
	})
}

// ownTree returns a copy of t's tree to add to.
func (b *build) ownTree(ctx context.Context, t *specs.Tree) (*tree.Tree, error) {
	shared, err := b.tree(ctx, t)
	if err != nil {
		return nil, err
	}
	own := tree.New()
	return own, own.Graft("/", shared)
}

var deviceKinds = map[specs.DeviceType]tree.Kind{
	specs.CharDevice: tree.CharDevice, specs.BlockDevice: tree.BlockDevice, specs.FIFO: tree.FIFO,
}

// applyIn does a step of a tree block. An install step is known to the lock by its place in that.
func (b *build) applyIn(ctx context.Context, t *tree.Tree, owner *specs.Tree, s *specs.Step) error {
	if s.Kind == specs.StepInstall {
		return b.install(ctx, t, owner, s)
	}
	return b.apply(ctx, t, s)
}

func (b *build) apply(ctx context.Context, t *tree.Tree, s *specs.Step) error {
	origin := s.Pos.String()
	switch s.Kind {
	case specs.StepRun:
		return b.run(ctx, t, s)
	case specs.StepUser:
		return accounts.PutUser(t, s.Name, s.User, b.spec.Image.Epoch, origin)
	case specs.StepGroup:
		return accounts.AddGroup(t, s.Name, s.Group, origin)
	case specs.StepModules:
		return b.addModules(ctx, t, s.Modules.Kernel, s.Modules.Names, origin)
	default:
		s, err := withOwnerByNumber(t, s)
		if err != nil {
			return err
		}
		return b.applyToPath(ctx, t, s)
	}
}

// withOwnerByNumber returns a step whose owner's names are looked up in the tree as it stands.
func withOwnerByNumber(t *tree.Tree, s *specs.Step) (*specs.Step, error) {
	if s.OwnerNames == "" {
		return s, nil
	}
	id, err := accounts.Lookup(t, s.OwnerNames)
	if err != nil {
		return nil, fmt.Errorf("owner: %w", err)
	}
	resolved := *s
	resolved.Owner = &specs.Owner{UID: id.UID, GID: id.GID}
	return &resolved, nil
}

func (b *build) applyToPath(ctx context.Context, t *tree.Tree, s *specs.Step) error {
	origin := s.Pos.String()
	var n *tree.Node
	switch s.Kind {
	case specs.StepRemove:
		return b.remove(t, s.Name)
	case specs.StepHardlink:
		return t.Link(s.Name, s.Target)
	case specs.StepCopy:
		return b.copy(ctx, t, s)
	case specs.StepUnpack:
		return b.unpackStep(ctx, t, s)
	case specs.StepProgram:
		n, files, err := b.sources.Program(t, s.Name, s.From.Path, b.spec.Image.Arch, origin)
		if err == nil {
			setMetadata(n, s)
		}
		for _, f := range files {
			err = cmp.Or(err, b.noteFile(ctx, specs.Input{Path: f.Name}, f))
		}
		return err
	case specs.StepFile:
		n = tree.NewFile(tree.Bytes(s.Content), origin)
	case specs.StepDirectory:
		// Of a directory that exists, only what the step says changes.
		if existing, err := t.Resolve(s.Name); err == nil && existing.Kind == tree.Dir {
			setMetadata(existing, s)
			return nil
		}
		n = tree.NewDir(origin)
	case specs.StepSymlink:
		n = &tree.Node{Kind: tree.Symlink, Perm: 0o777, Target: s.Target, Origin: origin}
	case specs.StepDevice:
		n = &tree.Node{Kind: deviceKinds[s.Device.Type], Perm: 0o600, Major: uint32(s.Device.Major), Minor: uint32(s.Device.Minor), Origin: origin}
	default:
		return fmt.Errorf("the step %q is not known", s.Kind)
	}
	setMetadata(n, s)
	return t.Put(s.Name, n)
}

func setMetadata(n *tree.Node, s *specs.Step) {
	if s.Mode != nil {
		n.Perm = *s.Mode
	}
	if s.Owner != nil {
		n.UID, n.GID = s.Owner.UID, s.Owner.GID
	}
	if len(s.Xattrs) > 0 {
		merged := map[string]string{} // the old map may be another tree's too
		maps.Copy(merged, n.Xattrs)
		maps.Copy(merged, s.Xattrs)
		n.Xattrs = merged
	}
}

func (b *build) unpackStep(ctx context.Context, t *tree.Tree, s *specs.Step) (err error) {
	into, opts := t, source.UnpackOptions{Dest: s.Name, Origin: s.Pos.String(), Tag: s.Tag}
	opts.KeepMtimes = slices.Contains(s.Keep, specs.KeepMtimes)
	if s.Subpath != "" {
		into, opts.Dest = tree.New(), "/"
	}
	if s.Package != "" {
		err = b.unpackPackage(ctx, into, s.Package, b.spec.Image.Arch, opts, s.Repositories...)
	} else {
		err = b.unpack(ctx, into, s.From, opts)
	}
	if err != nil || s.Subpath == "" {
		return err
	}
	return b.graftPart(t, s.Name, into, s.Subpath)
}

// graftPart puts at name a copy of the file or folder that a path of another tree leads to.
func (b *build) graftPart(t *tree.Tree, name string, other *tree.Tree, subpath string) error {
	part, err := other.Resolve(subpath)
	if err != nil {
		return fmt.Errorf("subpath: %w", err)
	}
	if err := b.noteCopied(name, other, part); err != nil {
		return err
	}
	return t.Graft(name, &tree.Tree{Root: part})
}

// noteCopied adds to the SBOM the packages in a part of a tree, unless its copy at name brings dpkg's database along.
func (b *build) noteCopied(name string, other *tree.Tree, part *tree.Node) error {
	if part == other.Root && path.Clean(name) == "/" {
		return nil
	}
	return b.notePart(other, part)
}

// remove takes a path out of a tree. If dpkg's database goes with it, its packages stay in the SBOM.
func (b *build) remove(t *tree.Tree, name string) error {
	if !b.SBOM {
		return t.Remove(name)
	}
	packages, err := sbom.Installed(t)
	if err != nil {
		return err
	}
	if err := t.Remove(name); err != nil {
		return err
	}
	left, err := sbom.Installed(t)
	if len(left) == 0 {
		b.parts = append(b.parts, packages...)
	}
	return err
}

func (b *build) unpack(ctx context.Context, t *tree.Tree, in specs.Input, opts source.UnpackOptions) (err error) {
	var digest string
	if opts.Arch = b.spec.Image.Arch; path.Clean(opts.Dest) == "/" {
		opts.Environment = func(env []string) { b.environments[t] = env }
	}
	if info, _ := os.Stat(in.Path); info != nil && info.IsDir() {
		digest, err = b.sources.UnpackLayout(ctx, t, in.Path, opts)
	} else if in.Reference != "" {
		digest, err = b.pull(ctx, t, in.Reference, opts)
	} else {
		var archive source.File
		if archive, err = b.input(ctx, in); err != nil {
			return err
		}
		if digest, err = b.sources.Unpack(ctx, t, archive, opts); err == nil {
			err = b.notePackage(ctx, archive)
		}
	}
	if digest != "" && b.SBOM {
		b.parts = append(b.parts, sbom.Image(b.nameOf(in), digest))
	}
	return err
}

// pull unpacks the image that the lock has for a reference, and returns its digest.
func (b *build) pull(ctx context.Context, t *tree.Tree, reference string, opts source.UnpackOptions) (string, error) {
	pinned, err := b.pinImage(ctx, reference)
	if err != nil {
		return "", err
	}
	return b.sources.Pull(ctx, t, pinned, opts)
}

func (b *build) copy(ctx context.Context, t *tree.Tree, s *specs.Step) error {
	if s.FromTree != nil {
		other, err := b.tree(ctx, s.FromTree)
		if err != nil {
			return err
		}
		if s.Subpath != "" {
			return b.graftPart(t, s.Name, other, s.Subpath)
		}
		if env := b.environments[other]; env != nil && path.Clean(s.Name) == "/" {
			b.environments[t] = env
		}
		if err := b.noteCopied(s.Name, other, other.Root); err != nil {
			return err
		}
		return t.Graft(s.Name, other)
	}
	if info, _ := os.Stat(s.From.Path); info == nil || info.Mode().IsRegular() {
		f, err := b.input(ctx, s.From)
		if err != nil {
			return err
		}
		if s.From.Path == "" {
			n := tree.NewFile(f.Content, s.Pos.String())
			setMetadata(n, s)
			return t.Put(s.Name, n)
		}
	} else {
		b.noteFolder(s.From)
	}
	return b.copyFromHost(ctx, t, s)
}

func (b *build) copyFromHost(ctx context.Context, t *tree.Tree, s *specs.Step) error {
	ownerOnly := &specs.Step{Owner: s.Owner}
	var private []string
	bytecode := ""
	err := b.sources.Copy(ctx, t, s.Name, s.From.Path, source.CopyOptions{
		Origin:     s.Pos.String(),
		KeepModes:  slices.Contains(s.Keep, specs.KeepModes),
		KeepOwners: slices.Contains(s.Keep, specs.KeepOwners),
		KeepXattrs: slices.Contains(s.Keep, specs.KeepXattrs),
		KeepMtimes: slices.Contains(s.Keep, specs.KeepMtimes),
		Private:    func(path string) { private = append(private, path) },
		Adjust: func(n *tree.Node) {
			if file, ok := n.Content.(*tree.HostFile); ok && bytecode == "" && !n.KeepsTime {
				if _, _, needsTime := source.ReadBytecode(file.Path, file); needsTime {
					bytecode = file.Path
				}
			}
			// A mode that suits files would close directories.
			if n.Kind == tree.File {
				setMetadata(n, s)
			} else {
				setMetadata(n, ownerOnly)
			}
		},
	})
	if bytecode != "" {
		b.Warn(fmt.Sprintf(`%s: Python will ignore bytecode such as %s, as its source gets another mtime; remove it, or set keep = ["mtimes"]`,
			s.Pos, bytecode))
	}
	if len(private) > 0 && s.Mode == nil {
		b.Warn(fmt.Sprintf(`%s: %d private files, such as %s, become readable by all; set mode, or keep = ["modes"]`, s.Pos, len(private), private[0]))
	}
	return err
}
