package system

import (
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/rules/product"
)

func installed(version string) (release, error) {
	return openRelease(filepath.Join(product.System, product.Dir(version)))
}

// pointed returns the release that a pointer leads to.
func pointed(pointer string) (release, error) {
	target, err := os.Readlink(filepath.Join(product.System, pointer))
	if err != nil {
		return release{}, err
	}
	return installed(path.Base(target))
}

func point(pointer, version string) error {
	link := filepath.Join(product.System, pointer)
	if target, _ := os.Readlink(link); target == product.Dir(version) {
		return nil
	}
	return changeSystem(func() error {
		_ = os.Remove(link + ".new") // a power cut may have left it
		if err := os.Symlink(product.Dir(version), link+".new"); err != nil {
			return err
		}
		return rename(link+".new", link)
	})
}

// changeSystem lets the system partition be written to for a while.
func changeSystem(change func() error) error {
	if isWritable(product.System) {
		return change()
	}
	if err := unix.Mount("", product.System, "", unix.MS_REMOUNT|unix.MS_NOATIME, ""); err != nil {
		return early.Wrap("make the system partition writable", err)
	}
	return errors.Join(change(), unix.Mount("", product.System, "", unix.MS_REMOUNT|unix.MS_NOATIME|unix.MS_RDONLY, ""))
}

// entryFiles returns the paths of a mode's entry on the partition at root, whatever its counter says. A power cut can leave more than one.
func (m *machine) entryFiles(root string, mode product.Mode) (paths []string) {
	entries, _ := os.ReadDir(root + bls.EntriesDir)
	for _, e := range entries {
		if strings.HasSuffix(e.Name(), ".conf") && bls.IDOf(e.Name()) == m.EntryID(mode) {
			paths = append(paths, path.Join(bls.EntriesDir, e.Name()))
		}
	}
	return paths
}

// entry returns a mode's, or nil if the loader could not start it.
func (m *machine) entry(mode product.Mode) *bls.Entry {
	root := m.bootDir()
	for _, name := range m.entryFiles(root, mode) {
		text, _ := os.ReadFile(root + name)
		if e := bls.ParseEntry(name, string(text)); e.Linux != "" && early.Exists(root+e.Linux) {
			return e
		}
	}
	return nil
}

// writeEntry has a mode start a release, whose kernel is on $BOOT, with all its tries left.
func (m *machine) writeEntry(mode product.Mode, r *product.Release) error {
	e := r.Entry(product.Boot{Mode: mode, Partitions: m.Partitions})
	root := m.bootDir()
	files := append(m.entryFiles(root, mode), e.File)
	// The content comes first, or a release that has failed would get more tries.
	if err := writeText(root+files[0], e.Text()); err != nil {
		return err
	}
	for _, name := range files[1:] {
		if name != e.File {
			_ = os.Remove(root + name) // if it stays, the loader takes the better one
		}
	}
	if files[0] == e.File {
		return nil
	}
	return rename(root+files[0], root+e.File)
}

// provideKernel puts what a mode's entry starts of a release on $BOOT.
func (m *machine) provideKernel(mode product.Mode, r release) error {
	dir := path.Join(m.bootDir(), r.KernelDir(m.Partitions.BootRole(), mode))
	for _, name := range []string{product.Kernel, product.Initrd} {
		if err := r.provide(name, path.Join(dir, path.Base(name))); err != nil {
			return err
		}
	}
	return nil
}

// activate is the one way in which releases change places. The switch itself is the rename of the normal entry.
func (m *machine) activate(current, previous release) error {
	for _, step := range []func() error{
		func() error { return m.writeEntry(product.Fallback, previous.Release) },
		func() error { return point(product.Previous, previous.Version) },
		func() error { return m.writeEntry(product.Normal, current.Release) },
		func() error { return point(product.Current, current.Version) },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// restore is activate for boot partitions that may lack anything. It replaces no file of another system's.
func (m *machine) restore(current, previous release) error {
	if err := m.provideKernel(product.Normal, current); err != nil {
		return err
	}
	if err := m.provideKernel(product.Fallback, previous); err != nil {
		return err
	}
	if !early.Exists(m.bootDir() + bls.EntriesDir) {
		if err := writeText(m.bootDir()+bls.SrelPath, bls.Srel); err != nil {
			return err
		}
	}
	if m.Mode == product.Install || m.entry(product.Recovery) == nil {
		if err := m.provideKernel(product.Recovery, current); err != nil {
			return err
		}
		if err := m.writeEntry(product.Recovery, current.Release); err != nil {
			return err
		}
	}
	// Entries on an XBOOTLDR partition can be mended without the ESP.
	if m.Mode == product.Install || isWritable(product.ESP) {
		if err := m.provideLoader(current); err != nil {
			return err
		}
	}
	return m.activate(current, previous)
}

// provideLoader puts a release's loader on the ESP, and also the fallback loader and loader.conf if there are none.
func (m *machine) provideLoader(r release) error {
	if err := r.provide(product.Loader, product.ESP+m.LoaderPath()); err != nil {
		return err
	}
	if fallback := product.ESP + bls.FallbackPath(m.Arch); !early.Exists(fallback) {
		if err := r.provide(product.Loader, fallback); err != nil {
			return err
		}
	}
	if early.Exists(product.ESP + bls.LoaderConfPath) {
		return nil
	}
	return writeText(product.ESP+bls.LoaderConfPath, m.LoaderConf())
}

func (m *machine) status() string {
	var lines []string
	for _, pointer := range []string{product.Current, product.Previous} {
		if r, err := pointed(pointer); err != nil {
			lines = append(lines, fmt.Sprintf("%s: broken: %v", pointer, err))
		} else {
			lines = append(lines, pointer+": "+r.Version)
		}
	}
	for _, mode := range []product.Mode{product.Normal, product.Fallback, product.Recovery} {
		state := "missing or corrupt"
		if e := m.entry(mode); e != nil {
			if state = e.Version; mode != product.Recovery {
				left, _ := e.Tries()
				state += fmt.Sprintf(", %d tries left", left)
			}
		}
		lines = append(lines, fmt.Sprintf("entry %s: %s", mode, state))
	}
	if reason, _ := m.safeMode(); reason != "" {
		lines = append(lines, "safe mode: "+reason)
	}
	return strings.Join(lines, "\n")
}
