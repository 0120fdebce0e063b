package system

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/format/ext4"
	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/rules/install"
	"github.com/bootproof/bootproof/internal/rules/product"
	"github.com/bootproof/bootproof/internal/tree"
)

// carryOut is for the machine as it will be once installed.
func (m *machine) carryOut(plan *install.Plan, r release) error {
	// Nothing is lost until the ESP and $BOOT have proved writable, and the table and every filesystem have been planned.
	for _, s := range plan.Steps {
		if s.New || !s.Role.IsFAT() {
			continue
		}
		if err := probeFAT("/dev/"+s.Name, m.dir(s.Role)); err != nil {
			return &install.Refusal{Code: "esp-read-only", Message: err.Error()}
		}
	}
	if err := m.writeDisks(kernelDevices, plan, r); err != nil {
		return err
	}
	for _, s := range plan.Steps {
		m.Partitions[s.Role] = s.UUID
		if err := m.mount(s.Role, usualFlags(s.Role)); err != nil {
			return err
		}
	}
	return m.finish()
}

// writeDisks writes the filesystems and the partition table of a plan. It mounts nothing.
func (m *machine) writeDisks(devices blockDevices, plan *install.Plan, r release) error {
	table, err := devices.planTable(plan)
	if err != nil {
		return err
	}
	images := map[product.Role]*layout.Image{}
	for _, s := range plan.Steps {
		var err error
		if s.Format {
			images[s.Role], err = m.planFilesystem(s, r)
		}
		if err != nil {
			return fmt.Errorf("the %s partition: %w", s.Role, err)
		}
	}
	for _, s := range plan.Steps {
		if s.Format {
			m.say("Writing the %s partition", s.Role)
			if err := devices.writeImage(s.Disk.Name, s.Offset, images[s.Role]); err != nil {
				return err
			}
		}
	}
	if table == nil {
		return nil
	}
	// The table comes last, so that an install into free space which is cut short leaves no trace in it.
	return devices.writeTable(table)
}

func (m *machine) finish() error {
	m.furnishData()
	for name, text := range m.DataFiles() {
		if !early.Exists(m.Data() + name) {
			if err := writeText(m.Data()+name, text); err != nil {
				return err
			}
		}
	}
	m.log(m.marker("INSTALL_BEGIN", m.Version))
	if err := m.makeBootable(); err != nil {
		return err
	}
	if err := m.register(); err != nil {
		return &install.Refusal{Code: "nvram", Message: "the files are installed, but the firmware has no entry for them: " + err.Error()}
	}
	m.mark("INSTALL_OK", m.Version)
	return nil
}

// makeBootable writes the loader, the kernels and the entries, in place of those of an earlier install.
func (m *machine) makeBootable() error {
	r, err := installed(m.Version)
	if err != nil {
		return err
	}
	if m.Partitions.BootRole() == product.RoleBoot {
		if err := m.clearESP(product.ESP); err != nil {
			return err
		}
	}
	if err := m.prune(); err != nil {
		return err
	}
	return m.restore(r, r)
}

// probeFAT tries to write to a filesystem, which it mounts at dir for that.
func probeFAT(device, dir string) error {
	if err := mountDevice(device, dir, true, 0); err != nil {
		return early.Wrap("mount "+device, err)
	}
	probe := filepath.Join(dir, uuid.NewString())
	err := writeText(probe, "probe")
	if err == nil {
		err = os.Remove(probe)
	}
	return errors.Join(err, unix.Unmount(dir, 0))
}

func (m *machine) planFilesystem(s install.Step, r release) (_ *layout.Image, err error) {
	id, t := uuid.New(), tree.New()
	switch s.Role {
	case product.RoleESP, product.RoleBoot:
		image, _, err := fat.Plan(t, fat.Options{
			Size: s.Size, Type: fat.FAT32, SectorSize: s.Disk.SectorSize, Offset: s.Offset,
			Label: s.Role.TypeName(), Serial: id.ID(), Time: time.Now(),
		})
		return image, err
	case product.RoleSystem:
		if t, err = r.tree(); err == nil {
			t, err = m.SystemTree(t)
		}
	case product.RoleData:
		t, err = m.DataTree()
	default:
	}
	if err != nil {
		return nil, err
	}
	return ext4.Plan(t, ext4.Options{Size: s.Size, Label: fmt.Sprintf("%.16s", m.Label(s.Role)), UUID: id, Time: time.Now()})
}

// tree returns the release's folder.
func (r release) tree() (*tree.Tree, error) {
	names := append([]string{product.Manifest}, product.Files...)
	if r.signature != nil {
		names = append(names, product.SignatureFile)
	}
	t := tree.New()
	for _, name := range names {
		path := filepath.Join(r.dir, name)
		info, err := os.Stat(path)
		if err != nil {
			return nil, err
		}
		content := &tree.HostFile{Path: path, Length: info.Size(), Modified: info.ModTime().UnixNano()}
		if err := t.Put(name, tree.NewFile(content, "")); err != nil {
			return nil, err
		}
	}
	return t, nil
}
