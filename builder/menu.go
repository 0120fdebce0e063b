package builder

import (
	"context"
	"fmt"
	"maps"
	"path"
	"slices"

	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/inspect"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/rules/grub"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A menuWriter puts a loader on esp, and the entries with their payloads on boot, which may be the same.
type menuWriter struct {
	*build
	*specs.Menu
	esp, boot *part
	record    *manifest.Artifact

	loader  source.File
	rules   bls.SystemdBoot
	entries []*bls.Entry
	placed  map[payload]string
	taken   map[string]bool // payloads' names, in lower case
}

func (b *build) installMenu(ctx context.Context, m *specs.Menu, esp, boot *part, record *manifest.Artifact) error {
	w := &menuWriter{build: b, Menu: m, esp: esp, boot: boot, record: record, placed: map[payload]string{}, taken: map[string]bool{}}
	if err := w.installLoader(ctx); err != nil {
		return err
	}
	if len(m.Entries) > 0 && !boot.tree.IsDir(bls.EntriesDir) {
		if err := boot.tree.Put(bls.SrelPath, tree.NewFile(tree.Bytes(bls.Srel), m.Pos.String())); err != nil {
			return err
		}
	}
	for _, e := range m.Entries {
		if err := w.writeEntry(ctx, e); err != nil {
			return blame(&e.Block, err)
		}
	}
	slices.SortStableFunc(w.entries, func(a, b *bls.Entry) int { order, _ := w.rules.Compare(a, b); return order })
	switch m.Loader {
	case specs.SystemdBoot:
		return w.configureSystemdBoot()
	case specs.GRUB:
		return w.configureGRUB()
	default:
		return nil
	}
}

func (w *menuWriter) installLoader(ctx context.Context) (err error) {
	a, stock := w.spec.Image.Arch, host.SystemdBoot
	if w.Loader == specs.GRUB {
		stock = host.GRUB
	}
	if w.loader, err = w.efiProgram(ctx, w.LoaderFile, stock(a)); err != nil {
		return err
	}
	if f, err := pe.Read(w.loader); err == nil {
		w.rules, _ = inspect.SystemdVersion(f)
	}
	programs := map[string]source.File{bls.FallbackPath(a): w.loader}
	if w.Shim {
		programs[inspect.ShimNext(a)] = w.loader
		if programs[bls.FallbackPath(a)], err = w.efiProgram(ctx, w.ShimFile, host.Shim(a)); err != nil {
			return err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(programs)) {
		signed, err := w.sign(w.SecureBoot, programs[name])
		if err == nil {
			err = putNew(w.esp.tree, name, signed.Content, w.Pos)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// putNew refuses to replace a file that the user put there.
func putNew(t *tree.Tree, name string, c tree.Content, origin specs.Pos) error {
	if old, err := t.Lookup(name); err == nil {
		return fmt.Errorf("%s comes from both %s and %s", name, old.Origin, origin)
	}
	return t.Put(name, tree.NewFile(c, origin.String()))
}

func (w *menuWriter) configureSystemdBoot() error {
	// The user's own loader.conf stands, unless the block has something to say.
	if _, err := w.esp.tree.Lookup(bls.LoaderConfPath); err == nil && w.Default == "" && w.Timeout == 0 {
		return nil
	}
	var pattern string
	if i := slices.IndexFunc(w.entries, func(e *bls.Entry) bool { return e.ID() == w.Default }); i >= 0 {
		pattern = w.rules.DefaultPattern(w.entries[i])
		for _, other := range w.entries {
			if other != w.entries[i] && w.rules.Matches(pattern, other) {
				return fmt.Errorf("systemd-boot %d cannot tell the default %q, which counts its tries, from %q; rename one", w.rules.Major, w.Default, other.ID())
			}
		}
	}
	return putNew(w.esp.tree, bls.LoaderConfPath, tree.Bytes(bls.LoaderConf(pattern, w.Timeout)), w.Pos)
}

func (w *menuWriter) configureGRUB() error {
	dir := grubPrefix(w.loader)
	shown := slices.DeleteFunc(w.entries, func(e *bls.Entry) bool { return w.rules.Hides(e, w.spec.Image.Arch) != "" })
	m := bls.GRUBMenu{Entries: shown, Default: w.Default, Timeout: w.Timeout, Volume: w.boot.Volume.ID(), Env: w.GRUBEnv, EnvDir: dir}
	if m.Env != nil {
		if err := putNew(w.esp.tree, dir+"/grubenv", tree.Bytes(m.EnvBlock()), w.Pos); err != nil {
			return err
		}
	}
	return putNew(w.esp.tree, dir+"/grub.cfg", tree.Bytes(m.Config()), w.Pos)
}

// grubPrefix returns the folder of the ESP in which a GRUB looks for its menu.
func grubPrefix(program tree.Content) string {
	const besideProgram = "/EFI/BOOT"
	f, err := pe.Read(program)
	if err != nil {
		return besideProgram
	}
	image, err := grub.ReadImage(f)
	if err != nil || !path.IsAbs(image.Prefix) {
		return besideProgram
	}
	return path.Clean(image.Prefix)
}
