package specs

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/format/superblock"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	// MaxShares is how many a guest can have. Each takes a slot on the PCI bus.
	MaxShares      = 16
	minGuestMemory = 128 * bytesize.MiB
	minScratch     = 16 * bytesize.MiB
)

// A Guest is a kernel that boots straight into a command.
type Guest struct {
	Block
	Arch   Arch
	Memory int64
	CPUs   int
	Kernel *Kernel
	// Modules are loaded, and Options given to the kernel, beside what the guest itself needs.
	Modules, Options []string
	Root             GuestRoot
	// ReadOnly is for a Root that is a folder. Otherwise writes go to memory, or to a Scratch disk of that size.
	ReadOnly bool
	Scratch  int64
	Shares   []Share
	// Exec is shell text. Empty means an interactive shell.
	Exec string
	// Env comes after that of a container image. Workdir is empty for /.
	Env                          map[string]string
	Workdir                      string
	SwitchRoot, Network, Capture bool
	Strategy                     Strategy
	// Display is that of an Agent.
	Display Display
	// Timeout, unless zero, is how long a command may run.
	Timeout time.Duration

	// These are what the guest is booted from.
	DirectKernel *DirectKernel
	Initramfs    *GuestInitramfs
}

// Strategy is how a guest runs its commands.
type Strategy = envelope.Strategy

// The strategies.
const (
	OneShot  = envelope.OneShot
	Snapshot = envelope.Snapshot
	Agent    = envelope.Agent
)

// A Display is a size in pixels.
type Display = envelope.Display

// A GuestRoot is a Folder on the host, or else an Image that holds a Filesystem.
type GuestRoot struct {
	Folder     string
	Image      Input
	Filesystem string
}

// A Share is a folder of the host that a guest has at /mnt/TAG.
type Share struct {
	Tag, Path string
	ReadOnly  bool
}

// A DirectKernel is a kernel in the form that QEMU starts soonest.
type DirectKernel struct {
	Block
	Kernel *Kernel
}

// File implements [Artifact].
func (k *DirectKernel) File() string { return k.Name + ".vmlinux" }

// A GuestInitramfs holds a guest's first process and its drivers.
type GuestInitramfs struct {
	Block
	Guest *Guest
}

// File implements [Artifact].
func (i *GuestInitramfs) File() string { return i.Name + ".guest-initrd" }

// Artifacts returns what must be built before the guest can start.
func (g *Guest) Artifacts() []Artifact {
	all := []Artifact{g.DirectKernel, g.Initramfs}
	if root := g.Root.Image.Artifact; root != nil {
		all = append(all, root)
	}
	return all
}

func newGuest(block Block, a Arch) *Guest {
	return &Guest{
		Block: block, Arch: a, Memory: DefaultMemory, CPUs: 1, Root: GuestRoot{Folder: "/"},
		Capture: true, Strategy: OneShot, Display: Display{Width: 1280, Height: 800},
	}
}

// adopt adds a guest's artifacts to the spec. Guests with one kernel share its file.
func (s *Spec) adopt(g *Guest) {
	g.Initramfs = &GuestInitramfs{Block: g.Block, Guest: g}
	g.DirectKernel = &DirectKernel{Block: g.Kernel.Block, Kernel: g.Kernel}
	for _, a := range s.Artifacts {
		if k, ok := a.(*DirectKernel); ok && k.Kernel == g.Kernel {
			g.DirectKernel = k
		}
	}
	for _, a := range g.Artifacts() {
		if !slices.Contains(s.Artifacts, a) {
			s.Artifacts = append(s.Artifacts, a)
		}
	}
}

func declareGuest(b *body) declaration {
	g := newGuest(b.Block, b.l.imageSettings().Arch)
	// The tests of a guest are decoded by its strategy.
	g.Strategy = get(b, "strategy", oneOf(OneShot, Snapshot, Agent), OneShot)
	return declaration{model: g, decode: func() {
		g.Kernel = need(b, "kernel", refTo[*Kernel](b, "kernel"))
		g.Memory, g.CPUs = get(b, "memory", sizeFrom(minGuestMemory), g.Memory), get(b, "cpus", between(1, 255), g.CPUs)
		g.Modules, g.Options = list(b, "modules", asLine), list(b, "options", asLine)
		g.decodeRoot(b)
		g.ReadOnly, _ = lookup(b, "read_only", asBool)
		g.Scratch, _ = lookup(b, "scratch", sizeFrom(minScratch))
		g.Shares = readAll(b, named, "share", decodeShare)
		g.Exec, _ = lookup(b, "exec", asCommand)
		g.Env, _ = lookup(b, "env", asEnvironment)
		g.Workdir, _ = lookup(b, "workdir", parsed(checkWorkdir))
		g.SwitchRoot, _ = lookup(b, "switch_root", asBool)
		g.Network, _ = lookup(b, "network", asBool)
		g.Capture = get(b, "capture", asBool, true)
		g.Timeout, _ = lookup(b, "timeout", asTimeout)
		g.Display = get(b, "display", parsed(envelope.ParseDisplay), g.Display)
		b.onlyWith(g.Strategy == Agent || b.failed("strategy"), `strategy = "agent"`, "display")
		if err := g.check(); err != nil && !b.failed("root") {
			b.failBlock("%v", err)
		}
		b.l.later(func() {
			if g.Kernel != nil {
				b.l.spec.adopt(g)
			}
		})
	}}
}

func (g *Guest) check() error {
	switch {
	case g.ReadOnly && g.Root.Folder == "":
		return errors.New("only a root that is a folder can be read-only; an image always has an overlay")
	case g.ReadOnly && g.Scratch > 0:
		return errors.New("a read-only root has no changes to put on a scratch disk")
	case len(g.Shares) > MaxShares:
		return fmt.Errorf("a guest has at most %d shares", MaxShares)
	}
	return nil
}

func (g *Guest) decodeRoot(b *body) {
	if t, ok := b.l.models[addressOf(b.value("root"))].(*Tree); ok {
		g.Root = g.rootOf(t, b.l.spec.Image)
		return
	}
	kind := aFileOrFolder
	if text, _ := asString(b.value("root")); isReference(b.l.dir, text) {
		kind = anArchive
	}
	in := b.input("root", kind)
	if in.IsZero() {
		return
	}
	var err error
	if g.Root, err = g.rootFrom(in, b.l.spec.Image); err != nil {
		b.fail("root", "%v", err)
	} else if g.Root.Image.isFetched() {
		g.Root.Image = Input{Artifact: b.l.download(b, in)}
	}
}

var rootFilesystems = []string{"squashfs", "erofs", "ext4", "xfs", "btrfs"}

// rootFrom goes by content, or for a URL, by its name. What is neither a plain folder nor a filesystem is unpacked into one.
func (g *Guest) rootFrom(in Input, image Image) (GuestRoot, error) {
	format := ""
	switch info, _ := os.Stat(in.Path); {
	case in.Artifact != nil:
		fs, ok := in.Artifact.(*Filesystem)
		if !ok || !slices.Contains(rootFilesystems, string(fs.Format)) && fs.Format != "" {
			return GuestRoot{}, fmt.Errorf("%s cannot be a root; want a tree, or a squashfs, erofs or ext4 filesystem", in)
		}
		return GuestRoot{Image: in, Filesystem: string(fs.Format)}, nil
	case in.isFetched():
		format = strings.TrimPrefix(in.extension(), ".")
	case info != nil && info.IsDir():
		if _, err := os.Stat(filepath.Join(in.Path, "oci-layout")); err != nil {
			return GuestRoot{Folder: in.Path}, nil
		}
	case info != nil && info.Mode().IsRegular():
		f, err := os.Open(in.Path)
		if err != nil {
			return GuestRoot{}, err
		}
		defer f.Close()
		if content, err := tree.OpenFile(f, tree.Stamp{}); err == nil {
			format = superblock.Format(content)
		}
	}
	if slices.Contains(rootFilesystems, format) {
		return GuestRoot{Image: in, Filesystem: format}, nil
	}
	step := &Step{Block: Block{Type: string(StepUnpack), Name: "/", Pos: g.Pos}, Kind: StepUnpack, From: in}
	return g.rootOf(&Tree{Block: g.Block, Steps: []*Step{step}}, image), nil
}

// rootOf chooses ext4, which nearly every kernel has.
func (g *Guest) rootOf(t *Tree, image Image) GuestRoot {
	fs := &Filesystem{Block: g.Block, Volume: Volume{Format: Ext4, Tree: t, UUID: image.deriveID(g.Address())}}
	fs.Name += ".guest-root"
	return GuestRoot{Image: Input{Artifact: fs}, Filesystem: string(Ext4)}
}

func decodeShare(b *body) Share {
	if err := envelope.CheckTag(b.Name); err != nil {
		b.failBlock("%v", err)
	}
	return Share{Tag: b.Name, Path: need(b, "path", b.pathTo(aFolder)), ReadOnly: get(b, "read_only", asBool, false)}
}

// asCommand takes shell text, or a list of a program and its arguments.
func asCommand(v cty.Value) (text string, err error) {
	if t := v.Type(); t.IsTupleType() || t.IsListType() {
		words := make([]string, v.LengthInt())
		for i, word := range v.AsValueSlice() {
			if words[i], err = asString(word); err != nil {
				return "", err
			}
		}
		text = envelope.Quote(words...)
	} else if text, err = asString(v); err != nil {
		return "", err
	}
	if text == "" {
		return "", errors.New("the command is empty")
	}
	return text, (&envelope.Params{Exec: text, Strategy: OneShot}).Check()
}

func asEnvironment(v cty.Value) (map[string]string, error) {
	env, err := mapOf(asString)(v)
	for _, name := range slices.Sorted(maps.Keys(env)) {
		err = errors.Join(err, envelope.Variable{Name: name, Value: env[name]}.Check())
	}
	return env, err
}

func checkWorkdir(dir string) (string, error) {
	if !path.IsAbs(dir) {
		return "", fmt.Errorf("%q is not an absolute path in the guest", dir)
	}
	return dir, nil
}
