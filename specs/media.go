package specs

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

// Media is files that a provisioner serves as they are: a BootEnv's ISO, or a loader. It is built only for what needs it.
type Media struct {
	Block
	Arch Arch
	// Tree has the files, but for Kernels, which are by path, and for a loader.
	Tree    *Tree
	Kernels map[string]*Kernel
	// Loader, unless empty, is the name of a loader that distributions ship. Tree may have it instead.
	Loader string
	// IPXELoader, unless empty, is another such, for firmware that already runs iPXE.
	IPXELoader string
	// Needs are paths that it must have.
	Needs []string
	// Missing, unless empty, is why it cannot be built.
	Missing string

	local bool // it needs no download
}

// File implements [Artifact].
func (m *Media) File() string { return unsafeInName.ReplaceAllString(m.Name, "_") + ".media" }

// keep returns the media of m's file that is known already, or else m.
func (c *catalog) keep(m *Media) *Media {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.media[m.File()] = cmp.Or(c.media[m.File()], m)
	return c.media[m.File()]
}

// loadersOf returns a provisioner's files with a loader, and the one that takes its place under iPXE. It may return nil.
func (c *catalog) loadersOf(loader, underIPXE string, p *Provisioner) *Media {
	if underIPXE == loader {
		underIPXE = ""
	}
	if strings.Contains(loader, "/") {
		loader = ""
	}
	if loader == "" && p.files == nil {
		return nil
	}
	name := strings.Trim(p.Name+"-"+loader+"-"+underIPXE, "-")
	return c.keep(&Media{Block: Block{Type: "loader", Name: name}, Tree: p.files, Loader: loader, IPXELoader: underIPXE})
}

// mediaVariant returns what sets the media of a customized BootEnv apart from others of its name. It is empty if they are the original's.
func mediaVariant(customized, original *bootenv.BootEnv, a Arch) string {
	describe := func(e *bootenv.BootEnv) string {
		info, _ := e.For(string(a))
		return fmt.Sprintf("%q %q %t", []string{info.IsoFile, info.IsoURL, info.Sha256, info.Kernel}, info.Initrds, len(e.Loaders) > 0)
	}
	if describe(customized) == describe(original) {
		return ""
	}
	return fmt.Sprintf("%.6x", sha256.Sum256([]byte(describe(customized))))
}

// mediaOf returns the files that a BootEnv needs on an architecture. The BootEnv may be a customized copy of the library's.
func (c *catalog) mediaOf(e *bootenv.BootEnv, a Arch, p *Provisioner) *Media {
	original := cmp.Or(c.library.BootEnvs[e.Name], e)
	info, _ := e.For(string(a))
	originalInfo, _ := original.For(string(a))
	hasOtherISO := info.IsoFile != originalInfo.IsoFile || info.IsoURL != originalInfo.IsoURL
	name := strings.Trim(p.Name+"-"+e.Name+"-"+string(a)+"-"+mediaVariant(e, original, a), "-")
	block := cmp.Or(c.blocks[e.Name], &bootEnvBlock{})
	m := &Media{
		Block: Block{Type: "bootenv", Name: name, Pos: block.Pos},
		Arch:  a, Tree: &Tree{}, Kernels: map[string]*Kernel{}, local: true,
	}
	add := func(s Step) {
		s.Block = Block{Type: "bootenv", Name: cmp.Or(s.Name, "/")}
		m.Tree.Steps = append(m.Tree.Steps, &s)
	}
	wantsISO := len(e.Loaders) > 0
	for _, name := range slices.DeleteFunc(append([]string{info.Kernel}, info.Initrds...), func(s string) bool { return s == "" || bootenv.Leaves(s) }) {
		if m.Needs = append(m.Needs, name); block.kernels[name] != nil {
			m.Kernels[name] = block.kernels[name]
		} else if block.inputs[name].IsZero() {
			wantsISO = true
		}
	}
	switch iso, err := c.findISO(info, p); {
	case block.tree != nil && !hasOtherISO:
		add(Step{Kind: StepCopy, FromTree: block.tree})
	case err != nil && (wantsISO || info.IsoFile != ""):
		m.Missing, m.local = fmt.Sprintf("bootenv %q: %v", e.Name, err), false
	case err != nil && m.Needs == nil:
		return nil
	case err != nil:
	case isFolder(iso.Path):
		add(Step{Kind: StepCopy, From: Input{Path: iso.Path}})
	default:
		add(Step{Kind: StepUnpack, From: iso})
		m.local = iso.URL == ""
	}
	for _, name := range slices.Sorted(maps.Keys(block.inputs)) {
		if slices.Contains(m.Needs, name) {
			add(Step{Block: Block{Name: name}, Kind: StepCopy, From: block.inputs[name]})
		}
	}
	return c.keep(m)
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// findISO looks in the provisioner's folder, beside the spec and in its folder isos, and then turns to the URL.
func (c *catalog) findISO(info bootenv.ArchInfo, p *Provisioner) (Input, error) {
	in, name := Input{SHA256: strings.ToLower(info.Sha256)}, info.IsoFile
	if u, err := url.Parse(info.IsoURL); name == "" && info.IsoURL != "" && err == nil {
		name = path.Base(u.Path)
	}
	if name == "" {
		return in, errors.New("it names no ISO to take its files from")
	}
	for _, dir := range []string{cmp.Or(p.isos, c.dir), c.dir, relativeTo(c.dir, "isos")} {
		if _, err := os.Stat(relativeTo(dir, name)); err == nil {
			in.Path = relativeTo(dir, name)
			return in, nil
		}
	}
	err := fmt.Errorf("its ISO %q is neither beside the spec nor in the folder isos%s", name, similarFile(relativeTo(c.dir, name)))
	if in.URL = info.IsoURL; in.URL == "" {
		return in, err
	} else if checkURL(in) != nil {
		return in, fmt.Errorf("%w, and %s is downloaded only with a SHA-256", err, in)
	}
	return in, nil
}

// A MediaFile is a file out of a BootEnv's ISO, for a boot entry.
type MediaFile struct {
	Block
	Media *Media
	Path  string
}

// File implements [Artifact].
func (f *MediaFile) File() string { return f.Name }

// decodeBootEnv makes an entry of a BootEnv's kernel, initrds and boot parameters.
func (e *Entry) decodeBootEnv(b *body) {
	b.onlyWith(b.has("bootenv"), "bootenv", "machine")
	if b.isNull("bootenv") {
		return
	}
	name, _ := lookup(b, "bootenv", asBootEnvName)
	// The machine gives only its name and params, so it can have this disk.
	m, _ := b.l.models[addressOf(b.value("machine"))].(*Machine)
	if m == nil {
		lookup(b, "machine", refTo[*Machine](b, "machine"))
	}
	b.l.last(func() {
		if err := e.takeFrom(b.l, name, m); err != nil && name != "" {
			b.fail("bootenv", "%v", err)
		}
	})
}

func (e *Entry) takeFrom(l *loader, name string, m *Machine) error {
	c, a := l.catalog, l.spec.Image.Arch
	env, err := c.library.Find(name)
	if err != nil {
		return err
	}
	n := c.newNetboot(e.Name, l.spec.Image.deriveID("entry."+e.Name).String(), a)
	if m != nil && m.Netboot == nil {
		n = c.newNetboot(m.Name, m.ID.String(), a)
	} else if m != nil {
		n = m.Netboot
	}
	r := n.request(env)
	if !env.OnlyUnknown {
		r.Machine = &n.identity
	}
	r, err = r.Customized()
	if err != nil {
		return err
	}
	env = r.Env
	line, err := r.BootParams(string(a))
	info, _ := env.For(string(a))
	if err != nil || info.Kernel == "" || slices.ContainsFunc(append([]string{info.Kernel}, info.Initrds...), bootenv.Leaves) {
		return cmp.Or(err, fmt.Errorf("%q has no kernel and initrds of its own for %s", name, a))
	}
	media := c.mediaOf(env, a, n.provisioner)
	take := func(name string) Input {
		f := &MediaFile{Block: media.Block, Media: media, Path: name}
		f.Name = strings.TrimSuffix(media.File(), "media") + unsafeInName.ReplaceAllString(name, "_")
		if l.models[f.Address()] == nil {
			l.models[f.Address()] = f
		}
		return Input{Artifact: l.models[f.Address()].(Artifact)}
	}
	e.Kernel = cmp.Or(media.Kernels[info.Kernel], &Kernel{Block: Block{Type: "kernel", Name: strings.TrimSuffix(media.File(), ".media")}, Image: take(info.Kernel)})
	for _, initrd := range info.Initrds {
		e.Initrds = append(e.Initrds, take(initrd))
	}
	e.Title, e.Options = cmp.Or(e.Title, env.Name), append(strings.Fields(line), e.Options...)
	return nil
}
