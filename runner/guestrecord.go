package runner

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/runner/internal/bundle"
	"github.com/bootproof/bootproof/specs"
)

// A guestRecord is a guest in a bundle. Its files are named as they are there.
type guestRecord struct {
	Name      string     `json:"name"`
	Arch      specs.Arch `json:"arch"`
	Memory    int64      `json:"memory"`
	CPUs      int        `json:"cpus"`
	Kernel    string     `json:"kernel"`
	Initramfs string     `json:"initramfs"`
	Lacks     []string   `json:"lacks,omitempty"`
	Options   []string   `json:"options,omitempty"`

	// Root is empty if that is one of Folders. Their paths are of the host that made the bundle.
	Root       string        `json:"root,omitempty"`
	Filesystem string        `json:"filesystem,omitempty"`
	Folders    []specs.Share `json:"folders,omitempty"`
	ReadOnly   bool          `json:"read_only,omitempty"`
	Scratch    int64         `json:"scratch,omitempty"`

	Exec       string            `json:"exec,omitempty"`
	ImageEnv   []string          `json:"image_env,omitempty"`
	Env        map[string]string `json:"env,omitempty"`
	Workdir    string            `json:"workdir,omitempty"`
	SwitchRoot bool              `json:"switch_root,omitempty"`
	Network    bool              `json:"network,omitempty"`
	Capture    bool              `json:"capture,omitempty"`
	Strategy   specs.Strategy    `json:"strategy"`
	Display    specs.Display     `json:"display"`
	Timeout    Seconds           `json:"timeout,omitempty"`
}

// tapeBoot keeps what a guest is about to boot from.
func (g *Guest) tapeBoot() (err error) {
	t := g.tape
	if t == nil || t.depth == 0 || g.bundled {
		return nil
	}
	if t.Guest == nil {
		if t.Guest, err = g.record(); err != nil {
			return err
		}
		t.listings = map[string]listing{}
	}
	changed := map[string]string{}
	for _, share := range t.Guest.Folders {
		last, known := t.listings[share.Tag]
		if known && last == (listing{}) {
			continue // it was too large before
		}
		switch folder, err := bundle.ReadFolder(share.Path, g.opts.Out); {
		case err != nil:
			changed[share.Tag], t.listings[share.Tag] = "", listing{}
		case folder.Listing != last:
			changed[share.Tag], t.listings[share.Tag] = t.keepTree("folder", share.Path, folder.Tree), folder.Listing
		}
	}
	t.last().Folders = changed
	return nil
}

func (g *Guest) record() (_ *guestRecord, err error) {
	hold := func(name, path string) string {
		if path == "" || err != nil {
			return ""
		}
		var f *os.File
		if f, err = os.Open(path); err == nil {
			err = g.opts.Job.Defer(f.Close)
		}
		return g.tape.keepContent(name, func() (tree.Content, error) { return tree.OpenFile(f, tree.Stamp{}) })
	}
	s := g.spec
	r := &guestRecord{
		Name: s.Name, Arch: s.Arch, Memory: s.Memory, CPUs: s.CPUs, Lacks: g.parts.lacks, Options: s.Options,
		Kernel: hold("kernel", g.parts.kernel), Initramfs: hold("initramfs", g.parts.initramfs), Root: hold("root.img", g.parts.root),
		Filesystem: s.Root.Filesystem, Folders: slices.Clone(s.Shares), ReadOnly: s.ReadOnly, Scratch: s.Scratch,
		Exec: s.Exec, ImageEnv: g.parts.env, Env: s.Env, Workdir: s.Workdir, SwitchRoot: s.SwitchRoot, Network: s.Network, Capture: s.Capture,
		Strategy: s.Strategy, Display: s.Display, Timeout: Seconds(s.Timeout),
	}
	if s.Root.Folder != "" {
		r.Folders = append(r.Folders, specs.Share{Tag: envelope.RootTag, Path: s.Root.Folder, ReadOnly: true})
	}
	return r, err
}

// newGuest returns the guest of a record, which may be anyone's. It has no folder until it is given them.
func (r *guestRecord) newGuest(files map[string]*os.File, allowHost bool, log io.Writer, opts Options) (*Guest, error) {
	const maxFolders = specs.MaxShares + 1 // with the root
	err := cmp.Or(checkSize(r.Arch, r.Memory, r.CPUs), want(r.Scratch >= 0 && r.Scratch <= maxDisk, "scratch disk"),
		want(len(r.Folders) <= maxFolders, "number of shares"), want((r.Root == "") == (r.Filesystem == ""), "root"))
	path := func(name string) string {
		f, missing := bundledFile(files, name)
		if missing != nil {
			err = errors.Join(err, missing)
			return ""
		}
		return fmt.Sprint("/dev/fd/", f.Fd())
	}
	g := NewGuest(&specs.Guest{
		Block: specs.Block{Type: "guest", Name: r.Name}, Arch: r.Arch, Memory: r.Memory, CPUs: r.CPUs, Options: r.Options,
		Root: specs.GuestRoot{Filesystem: r.Filesystem}, ReadOnly: r.ReadOnly, Scratch: r.Scratch,
		Exec: r.Exec, Env: r.Env, Workdir: r.Workdir, SwitchRoot: r.SwitchRoot, Network: r.Network, Capture: r.Capture,
		Strategy: r.Strategy, Display: r.Display, Timeout: time.Duration(r.Timeout),
	}, log, opts)
	g.bundled, g.isolated = true, !allowHost
	if g.parts = (&guestParts{kernel: path(r.Kernel), initramfs: path(r.Initramfs), lacks: r.Lacks, env: r.ImageEnv}); r.Root != "" {
		g.parts.root = path(r.Root)
	}
	return g, err
}

// share gives a guest a folder, in place of any that has its tag.
func (g *Guest) share(s specs.Share) {
	if s.Tag == envelope.RootTag {
		g.spec.Root.Folder = s.Path
	} else if i := slices.IndexFunc(g.spec.Shares, func(other specs.Share) bool { return other.Tag == s.Tag }); i >= 0 {
		g.spec.Shares[i] = s
	} else {
		g.spec.Shares = append(g.spec.Shares, s)
	}
}
