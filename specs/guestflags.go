package specs

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/internal/suggest"
)

// GuestChanges are settings from outside a spec. Each adds to a guest's or replaces it, unless it is zero.
type GuestChanges struct {
	// Kernel is an image or a Debian package, and ModulesDir the folder of an image's modules.
	Kernel, ModulesDir string
	// Root is a path, or a reference to a container image.
	Root             string
	Modules, Options []string
	Memory, Scratch  int64
	CPUs             int
	Shares           []Share
	Env              map[string]string
	Workdir          string
	Strategy         Strategy
	Timeout          time.Duration

	ReadOnly, SwitchRoot, Network, NoCapture bool
}

// Guest returns a changed copy of a guest, and a copy of the spec that can build it.
// The guest with no name has the host's kernel and files. That works on the zero Spec too.
func (s *Spec) Guest(name string, c GuestChanges) (*Spec, *Guest, error) {
	changed := *s
	if changed.Artifacts = nil; s.Image.Arch == "" {
		changed.Image = Image{Arch: Arch(runtime.GOARCH), Seed: "bootproof", Epoch: time.Unix(defaultEpoch, 0).UTC()}
	}
	g := newGuest(Block{Type: "guest", Name: "host"}, changed.Image.Arch)
	g.Kernel, g.SwitchRoot = &Kernel{Block: Block{Type: "kernel", Name: "host"}}, c.Root == ""
	if name != "" {
		var known []string
		i := slices.IndexFunc(s.Guests, func(g *Guest) bool { known = append(known, g.Name); return name == g.Name || name == g.Address() })
		if i < 0 {
			return nil, nil, fmt.Errorf("there is no guest %q%s", name, suggest.Hint(name, known))
		}
		*g = *s.Guests[i]
	}
	if err := errors.Join(g.changeKernel(c), g.changeRoot(c.Root, changed.Image), g.change(c)); err != nil {
		return nil, nil, err
	}
	changed.adopt(g)
	return &changed, g, g.check()
}

func (g *Guest) change(c GuestChanges) error {
	g.Modules, g.Options = slices.Concat(g.Modules, c.Modules), slices.Concat(g.Options, c.Options)
	g.Memory, g.Scratch, g.CPUs = cmp.Or(c.Memory, g.Memory), cmp.Or(c.Scratch, g.Scratch), cmp.Or(c.CPUs, g.CPUs)
	g.Workdir, g.Strategy, g.Timeout = cmp.Or(c.Workdir, g.Workdir), cmp.Or(c.Strategy, g.Strategy), cmp.Or(c.Timeout, g.Timeout)
	g.ReadOnly, g.SwitchRoot, g.Network = g.ReadOnly || c.ReadOnly, g.SwitchRoot || c.SwitchRoot, g.Network || c.Network
	g.Capture = g.Capture && !c.NoCapture

	_, err := checkWorkdir(cmp.Or(g.Workdir, "/"))
	errs, env := []error{err}, map[string]string{}
	if g.Memory < minGuestMemory || g.CPUs < 1 || g.Timeout < 0 || g.Scratch != 0 && g.Scratch < minScratch {
		errs = append(errs, fmt.Errorf("a guest needs a CPU and %s of memory, a scratch disk %s, and a timeout to be positive",
			bytesize.Format(minGuestMemory), bytesize.Format(minScratch)))
	}
	maps.Copy(env, g.Env)
	for name, value := range c.Env {
		env[name], errs = value, append(errs, envelope.Variable{Name: name, Value: value}.Check())
	}
	g.Env, g.Shares = env, slices.Clone(g.Shares)
	for _, share := range c.Shares {
		if info, err := os.Stat(share.Path); err != nil || !info.IsDir() {
			errs = append(errs, fmt.Errorf("share %q: %q is not a folder", share.Tag, share.Path))
		}
		share.Path, err = filepath.Abs(share.Path)
		errs = append(errs, err, envelope.CheckTag(share.Tag))
		g.Shares = append(slices.DeleteFunc(g.Shares, func(old Share) bool { return old.Tag == share.Tag }), share)
	}
	return errors.Join(errs...)
}

func (g *Guest) changeKernel(c GuestChanges) error {
	if c.Kernel == "" {
		if c.ModulesDir != "" {
			return errors.New("a folder of modules needs the kernel image that they are for")
		}
		return nil
	}
	path, err := existing(c.Kernel)
	g.Kernel = &Kernel{Block: Block{Type: "kernel", Name: "chosen"}}
	if strings.EqualFold(filepath.Ext(path), ".deb") {
		g.Kernel.Debs = []Input{{Path: path}}
		return err
	}
	g.Kernel.Image.Path = path
	if c.ModulesDir != "" && err == nil {
		g.Kernel.Modules, err = existing(c.ModulesDir)
	} else if version, ok := strings.CutPrefix(filepath.Base(path), "vmlinuz-"); ok {
		// An installed kernel, or an unpacked package.
		g.Kernel.Modules, _ = existing(filepath.Join(path, "../../lib/modules", version))
	}
	return err
}

func (g *Guest) changeRoot(root string, image Image) (err error) {
	var in Input
	switch {
	case root == "":
		return nil
	case isReference(".", root):
		in, err = asReference(root, "")
	default:
		in.Path, err = existing(root)
	}
	if err == nil {
		g.Root, err = g.rootFrom(in, image)
	}
	return err
}

func existing(path string) (string, error) {
	if _, err := os.Stat(path); errors.Is(err, os.ErrNotExist) {
		return "", fmt.Errorf("%q does not exist%s", path, similarFile(path))
	}
	return realPath(path)
}
