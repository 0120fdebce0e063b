package builder

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/sandbox"
	"github.com/bootproof/bootproof/builder/internal/sbom"
	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/guest"
	"github.com/bootproof/bootproof/internal/guest/worker"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// Sandbox says where install and run steps execute. It does not change their result.
type Sandbox string

// The sandboxes.
const (
	// SandboxAuto takes namespaces where the host allows them, and otherwise a guest.
	SandboxAuto Sandbox = "auto"
	// SandboxGuest is a virtual machine. It needs QEMU, and works for any user and architecture.
	SandboxGuest Sandbox = "guest"
	// SandboxNamespace is Linux's namespaces. It needs root or subordinate ids, and the image's architecture.
	SandboxNamespace Sandbox = "namespace"
)

// sandboxes are set up when a step first needs them.
type sandboxes struct {
	guest      *sandbox.Guest
	namespaces *sandbox.Namespaces
	// noNamespaces is why there are none.
	noNamespaces    error
	triedNamespaces bool
}

// A treeChange returns what a step makes of a tree. The result's content may be in scratch, an empty file.
type treeChange func(scratch *os.File) (*tree.Tree, error)

// applyCached makes a change that is slow. The cache keeps the difference under the content of t and the recipe.
func (b *build) applyCached(ctx context.Context, t *tree.Tree, s *specs.Step, recipe string, change treeChange) error {
	recipe = fmt.Sprint(s.Kind, " ", b.spec.Image.Arch, " ", b.spec.Image.Epoch.Unix(), " ", recipe)
	changes, err := b.derive(ctx, recipe, t, func(f *os.File) error {
		scratch, remove, err := b.scratchFile()
		if err != nil {
			return err
		}
		defer remove()
		after, err := change(scratch)
		if err != nil {
			return err
		}
		return sandbox.WriteChanges(ctx, f, t, after)
	})
	if err != nil {
		return err
	}
	return sandbox.ApplyChanges(t, changes, s.Pos.String())
}

// scratchFile returns a file beside the cache, since the folder for temporary files is often too small for a tree.
func (b *build) scratchFile() (f *os.File, remove func(), err error) {
	workplace, err := cache.Open(b.host)
	if err != nil {
		return nil, nil, err
	}
	dir, removeDir, err := workplace.TempDir()
	if err != nil {
		return nil, nil, err
	}
	if f, err = os.Create(filepath.Join(dir, "scratch")); err != nil {
		removeDir()
		return nil, nil, err
	}
	remove = func() {
		_ = f.Close() // its content is no longer needed
		removeDir()
	}
	return f, remove, nil
}

// execute runs a job in a tree, and gives each line of its output to onLine. A failure quotes the last lines.
func (b *build) execute(
	ctx context.Context, chosen sandbox.Sandbox, t *tree.Tree, job sandbox.Job, scratch *os.File, onLine func(string),
) (*tree.Tree, error) {
	output := &sandbox.Tail{Each: onLine}
	job.Output, job.Epoch = output, b.spec.Image.Epoch
	after, err := sandbox.Run(ctx, chosen, t, job, scratch)
	if last := output.String(); err != nil && last != "" && ctx.Err() == nil {
		return nil, fmt.Errorf("%w; its output ends with:\n%s", err, last)
	}
	return after, err
}

// chooseSandbox returns one that can hold a tree, and run the commands as their users.
func (b *build) chooseSandbox(ctx context.Context, t *tree.Tree, commands ...sandbox.Command) (sandbox.Sandbox, error) {
	switch b.Sandbox {
	case SandboxGuest:
		return b.guestSandbox(ctx)
	case SandboxNamespace, SandboxAuto, "":
	default:
		return nil, fmt.Errorf("the sandbox %q is not known", b.Sandbox)
	}

	if err := b.openNamespaces(ctx); err != nil {
		return nil, err
	}
	whyNot := b.sandboxes.noNamespaces
	if whyNot == nil {
		whyNot = b.sandboxes.namespaces.Check(t, commands)
	}
	switch {
	case whyNot == nil:
		return b.sandboxes.namespaces, nil
	case b.Sandbox == SandboxNamespace:
		return nil, &host.LackError{What: fmt.Sprintf("namespaces for this step (%v)", whyNot), Fix: "use --sandbox guest"}
	}
	b.Progress(fmt.Sprintf("using a guest, which is slower than namespaces: %v", whyNot))
	return b.guestSandbox(ctx)
}

// openNamespaces finds out once whether the host has them.
func (b *build) openNamespaces(ctx context.Context) error {
	s := &b.sandboxes
	if s.triedNamespaces {
		return nil
	}
	s.triedNamespaces = true
	if a := b.spec.Image.Arch; runtime.GOOS != "linux" || string(a) != runtime.GOARCH {
		s.noNamespaces = fmt.Errorf("this host cannot run programs for Linux on %s", a)
		return nil
	}
	files := tree.New()
	if err := b.addProgram(ctx, files, "/worker", guest.Worker); err != nil {
		return err
	}
	workplace, err := cache.Open(b.host)
	if err != nil {
		return err
	}
	s.namespaces, s.noNamespaces = sandbox.OpenNamespaces(ctx, b.host, workplace, files.Root.Child("worker").Content)
	return context.Cause(ctx)
}

// guestSandbox boots the kernel that an empty kernel block would be.
func (b *build) guestSandbox(ctx context.Context) (*sandbox.Guest, error) {
	if b.sandboxes.guest != nil {
		return b.sandboxes.guest, nil
	}
	if _, err := b.host.QEMU(b.spec.Image.Arch); err != nil {
		return nil, err
	}
	// That kernel is a tool, and no part of an image.
	defer func(parts []sbom.Component) { b.parts = parts }(b.parts)
	k, err := b.kernel(ctx, &specs.Kernel{})
	if err != nil {
		return nil, fmt.Errorf("the sandbox's kernel: %w", err)
	}
	image, err := b.directKernel(ctx, k, "the sandbox's kernel")
	if err != nil {
		return nil, err
	}

	files := tree.New()
	paths, _, err := putModules(files, k, sandbox.GuestModules...)
	if err != nil {
		return nil, fmt.Errorf("the sandbox's kernel: %w", err)
	}
	list := tree.NewFile(tree.Bytes(strings.Join(paths, "\n")), "")
	if err := files.Put(worker.ModuleList, list); err != nil {
		return nil, err
	}
	if err := b.makeBootable(ctx, files, guest.Worker); err != nil {
		return nil, err
	}
	initramfs, err := b.packInitrd(ctx, files, compression.None)
	if err != nil {
		return nil, err
	}
	b.sandboxes.guest = &sandbox.Guest{Host: b.host, Arch: b.spec.Image.Arch, Kernel: image, Initramfs: initramfs}
	return b.sandboxes.guest, nil
}
