package builder

import (
	"context"
	"fmt"
	"os"
	"path"
	"path/filepath"

	"github.com/bootproof/bootproof/builder/internal/apt"
	"github.com/bootproof/bootproof/builder/internal/lockfile"
	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// unpackPackage adds a package from the given repositories, else from the image's, else from the host's distribution.
func (b *build) unpackPackage(
	ctx context.Context, t *tree.Tree, name string, a specs.Arch, opts source.UnpackOptions, from ...*specs.Repository,
) error {
	debs, err := b.packageDebs(ctx, b.wantPackage(name, a, from))
	if err != nil {
		return err
	}
	return b.unpackAll(ctx, t, debs, opts)
}

func (b *build) unpackAll(ctx context.Context, t *tree.Tree, debs []specs.Input, opts source.UnpackOptions) error {
	for _, deb := range debs {
		if err := b.unpack(ctx, t, deb, opts); err != nil {
			return err
		}
	}
	return nil
}

// efiProgram returns the input if there is one, else the distribution's program.
func (b *build) efiProgram(ctx context.Context, in specs.Input, stock host.EFIProgram) (source.File, error) {
	if in.IsZero() {
		return b.stockProgram(ctx, stock, b.spec.Image.Arch)
	}
	return b.input(ctx, in)
}

// stockProgram returns a program from the image's repositories, else as the host has it installed, else as it is in its package.
func (b *build) stockProgram(ctx context.Context, stock host.EFIProgram, a specs.Arch) (source.File, error) {
	installed, lack := b.host.Find(stock)
	debs, err := b.stockDebs(ctx, stockFile{
		wantedPackage: b.wantPackage(stock.Package, a, nil),
		name:          path.Base(stock.Paths[0]),
		installed:     installed,
		lack:          lack,
		version:       func() string { return hostVersionOf(stock.Package) },
		inPackage:     func(version string) (string, []string) { return stock.Package + "=" + version, stock.Paths },
	})
	if err != nil {
		return source.File{}, err
	}
	if debs == nil {
		return b.input(ctx, specs.Input{Path: installed})
	}
	f, err := b.fileInDebs(ctx, debs, stock.Paths)
	if f.Content == nil && err == nil {
		err = fmt.Errorf("the package %s has no %s", stock.Package, stock.Paths[0])
	}
	return f, err
}

// hostVersionOf returns the version of a package that is installed on the host, or "".
func hostVersionOf(name string) string {
	status, _ := os.ReadFile(dpkgStatusPath) // other distributions have none
	return apt.InstalledVersion(status, name)
}

// fileInDebs returns the first of some paths that packages have, or a File with no content.
func (b *build) fileInDebs(ctx context.Context, debs []specs.Input, paths []string) (source.File, error) {
	files := tree.New()
	if err := b.unpackAll(ctx, files, debs, source.UnpackOptions{}); err != nil {
		return source.File{}, err
	}
	for _, name := range paths {
		if n, err := files.Resolve(name); err == nil && n.Kind == tree.File {
			return source.File{Name: path.Base(name), Content: n.Content}, nil
		}
	}
	return source.File{}, nil
}

// distributionKernel returns the packages of a kernel that names no file: k.Package, or else the
// distribution's default one. It returns nil if the kernel to use is the one that is installed on the host.
func (b *build) distributionKernel(ctx context.Context, k *specs.Kernel, from ...*specs.Repository) ([]specs.Input, error) {
	a := b.spec.Image.Arch
	if k.Package != "" {
		return b.packageDebs(ctx, b.wantPackage(k.Package, a, from))
	}
	hostApt, lack := b.host.Apt(a)
	wanted := b.wantPackage(defaultKernel, a, from)
	wanted.names = []string{"linux-image-" + string(a), "linux-image-generic"}
	wanted.hostName = hostApt.KernelPackage
	installed, isInstalled := b.host.Kernel(a)
	// A kernel with no block is a tool, and no part of an image. Whichever is at hand will do, and the lock ignores it.
	if k.Type == "" {
		if isInstalled {
			return nil, nil
		}
		return b.toolDebs(ctx, wanted, lack)
	}
	return b.stockDebs(ctx, stockFile{
		wantedPackage: wanted,
		name:          defaultKernel,
		installed:     installed.Image,
		lack:          lack,
		version:       func() string { return filepath.Base(installed.Modules) },
		inPackage: func(version string) (string, []string) {
			return "linux-image-" + version, []string{"/boot/vmlinuz-" + version, "/usr/lib/modules/" + version + "/vmlinuz"}
		},
	})
}

// defaultKernel is the lock's name for the kernel of an empty block.
const defaultKernel = "default kernel"

// A stockFile is a kernel or a loader that a spec leaves to the distribution.
type stockFile struct {
	wantedPackage
	// name is the lock's for the host's own file.
	name string
	// installed is the path of that, or empty. Then lack, unless nil, says why the host's apt cannot download it either.
	installed string
	lack      error
	// version returns that of the installed file, or "". inPackage returns where a version is in the distribution.
	version   func() string
	inPackage func(version string) (request string, paths []string)
}

// stockDebs returns the packages that have a stock file, or nil if the installed one is to be used.
func (b *build) stockDebs(ctx context.Context, s stockFile) ([]specs.Input, error) {
	l, err := b.openLock()
	if err != nil {
		return nil, err
	}
	// The lock may be from a host that has it installed where this one has not, or the reverse.
	_, isPackage := l.get(s.key())
	if len(s.from) > 0 || isPackage {
		return b.packageDebs(ctx, s.wantedPackage)
	}
	key := lockfile.Key{Kind: lockfile.HostFile, Name: s.name, Arch: string(s.arch)}
	if entry, ok := l.get(key); ok {
		return b.lockedHostFile(ctx, s, entry)
	}
	switch {
	case s.installed == "" && s.lack != nil:
		return nil, s.lack
	case s.installed == "":
		delete(l.used, key)
		return b.packageDebs(ctx, s.wantedPackage)
	case !l.isActive:
		return nil, nil
	case b.Locked:
		return nil, l.errWouldChange(key)
	}
	delete(l.used, s.key())
	digest, err := b.hostFileDigest(ctx, s.installed)
	if err != nil {
		return nil, err
	}
	l.set(lockfile.Entry{Key: key, Version: s.version(), SHA256: digest})
	return nil, nil
}

func (b *build) hostFileDigest(ctx context.Context, path string) (string, error) {
	f, err := b.sources.Open(path)
	if err != nil {
		return "", err
	}
	return b.sources.SHA256(ctx, f)
}

// lockedHostFile returns nil if the installed file is the locked one. Otherwise it looks for that in the host's apt sources.
func (b *build) lockedHostFile(ctx context.Context, s stockFile, entry lockfile.Entry) ([]specs.Input, error) {
	if s.installed != "" {
		digest, err := b.hostFileDigest(ctx, s.installed)
		if err != nil || digest == entry.SHA256 {
			return nil, err
		}
	}
	debs, err := b.findHostFile(ctx, s, entry)
	if err != nil && ctx.Err() == nil {
		return nil, fmt.Errorf(`%s pins the %s of another host, or of this one before an upgrade, and it cannot be downloaded (%w); `+
			`run "bootproof lock --update", and to be free of the host, name a repository in the image block`, lockfile.Name, s.name, err)
	}
	return debs, err
}

func (b *build) findHostFile(ctx context.Context, s stockFile, entry lockfile.Entry) ([]specs.Input, error) {
	request, paths := s.inPackage(entry.Version)
	wanted := b.wantPackage(request, s.arch, nil)
	debs, err := b.rememberedDebs(ctx, wanted)
	if err != nil {
		return nil, err
	}
	f, err := b.fileInDebs(ctx, debs, paths)
	if err != nil {
		return nil, err
	}
	if f.Content == nil {
		return nil, fmt.Errorf("%s has no %s", request, paths[0])
	}
	return debs, b.sources.CheckSHA256(ctx, f, entry.SHA256)
}
