package system

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/rules/install"
	"github.com/bootproof/bootproof/internal/rules/product"
)

// mediumDir is where an installer's or an update's release is mounted.
const mediumDir = "/run/bootproof-medium"

func (m *machine) update(source string) error {
	defer func() { _ = unix.Unmount(mediumDir, 0) }() // it may not be mounted
	next, err := m.openUpdate(source)
	version := "unknown"
	if err == nil {
		version = next.Version
		m.mark("UPDATE_BEGIN", version)
		err = m.apply(next)
	}
	if err != nil {
		m.mark("UPDATE_ERR", version, err.Error())
		return err
	}
	m.mark("UPDATE_OK", version)
	return nil
}

// openUpdate takes a folder, a device or an image. With none, it looks for a stick that has another version.
func (m *machine) openUpdate(source string) (r release, err error) {
	if source == "" {
		found := m.await(patience, func(p *install.Part) bool {
			if p.Label != m.Label(product.RoleMedium) {
				return false
			}
			_ = unix.Unmount(mediumDir, 0) // that of an earlier stick
			r, err = m.openUpdate("/dev/" + p.Name)
			return err == nil && r.Version != m.Version
		})
		if found == nil {
			return r, cmp.Or(err, errors.New("no disk has another release of "+m.Name))
		}
		return r, nil
	}
	switch info, err := os.Stat(source); {
	case err != nil:
		return r, err
	case info.IsDir():
		return openRelease(source)
	case info.Mode().IsRegular():
		err = mountImage(source, mediumDir, "ext4")
		r, missing := openRelease(mediumDir)
		return r, cmp.Or(err, missing)
	}
	if err := mountDevice(source, mediumDir, false, unix.MS_RDONLY); err != nil {
		return r, fmt.Errorf("mount %s: %w", source, err)
	}
	return openRelease(mediumDir)
}

// vet refuses a release that this system must not take. It changes nothing.
func (m *machine) vet(next release) error {
	// The key is that of the release that runs, so nothing on the update's medium has a say in it.
	if m.UpdateKey != nil {
		if err := m.UpdateKey.Verify(next.manifest, next.signature); err != nil {
			return err
		}
	}
	switch {
	case next.Name != m.Name || next.Arch != m.Arch:
		return fmt.Errorf("it is %s for %s, and this is %s for %s", next.Name, next.Arch, m.Name, m.Arch)
	case strings.EqualFold(next.Version, m.Version):
		return errors.New("that version is running")
	case m.Partitions.BootRole() == product.RoleBoot && next.LayoutVersion < product.LayoutWithXBOOTLDR:
		return errors.New("it cannot run on a disk with an XBOOTLDR partition; build it again with a newer bootproof")
	}
	return next.check()
}

func (m *machine) apply(next release) error {
	running, err := installed(m.Version)
	if err != nil {
		return err
	}
	if err := m.vet(next); err != nil {
		return err
	}
	switch boot, _ := m.readRecord(bootID()); {
	case !boot.Ready:
		return errors.New("this boot is not ready, so there is no good release to fall back on")
	case !isWritable(m.bootDir()):
		return fmt.Errorf("the %s is missing or read-only", m.Partitions.BootRole().TypeName())
	case secureBoot() && !next.Signed:
		return errors.New("it is not signed, and Secure Boot is on")
	}
	return changeSystem(func() error {
		// With both entries on the release that runs, no other is needed, and its room is.
		if err := m.activate(running, running); err != nil {
			return err
		}
		staged, err := m.stage(next)
		if err != nil {
			return errors.Join(err, m.prune())
		}
		return m.activate(staged, running)
	})
}

func (m *machine) prune() (err error) {
	for _, dir := range []string{product.System, m.ownDir()} {
		dir = filepath.Join(dir, product.Dir(""))
		entries, _ := os.ReadDir(dir)
		for _, e := range entries {
			if !strings.EqualFold(e.Name(), m.Version) {
				err = errors.Join(err, os.RemoveAll(filepath.Join(dir, e.Name())), flush(dir))
			}
		}
	}
	return err
}

// stage puts a release on the system partition, and its kernel where the loader finds it, in place of all but the one that runs.
func (m *machine) stage(next release) (release, error) {
	if err := m.prune(); err != nil {
		return release{}, err
	}
	staged, err := next.copyTo(filepath.Join(product.System, product.Dir(next.Version)))
	if err != nil {
		return release{}, err
	}
	return staged, m.provideKernel(product.Normal, staged)
}
