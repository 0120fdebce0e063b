package system

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/ext4"
	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/rules/install"
	"github.com/bootproof/bootproof/internal/rules/product"
	"github.com/bootproof/bootproof/internal/tree"
)

// carryOut is for the machine as it will be once installed.
func (m *machine) carryOut(plan *install.Plan, r release) error {
	// Nothing is lost until the ESP has proved writable, and every filesystem has been planned.
	if esp := plan.Step(product.RoleESP); !esp.New {
		if err := probeESP("/dev/" + esp.Name); err != nil {
			return &install.Refusal{Code: "esp-read-only", Message: err.Error()}
		}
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
			if err := writeImage("/dev/"+s.Disk.Name, s.Offset, images[s.Role]); err != nil {
				return err
			}
		}
	}
	// The table comes last, so that an install into free space which is cut short leaves no trace in it.
	if err := writeTable(plan); err != nil {
		return err
	}
	for _, s := range plan.Steps {
		m.Partitions[s.Role] = s.UUID
		if err := m.mount(s.Role, map[bool]uintptr{true: unix.MS_RDONLY}[s.Role == product.RoleSystem]); err != nil {
			return err
		}
	}
	return m.finish()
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
	r, err := installed(m.Version)
	if err == nil {
		err = cmp.Or(m.prune(), m.restore(r, r))
	}
	if err != nil {
		return err
	}
	if err := m.register(); err != nil {
		return &install.Refusal{Code: "nvram", Message: "the files are installed, but the firmware has no entry for them: " + err.Error()}
	}
	m.mark("INSTALL_OK", m.Version)
	return nil
}

func probeESP(device string) error {
	if err := mountDevice(device, product.ESP, true, 0); err != nil {
		return early.Wrap("mount "+device, err)
	}
	probe := product.ESP + "/" + uuid.NewString()
	return cmp.Or(writeText(probe, "probe"), os.Remove(probe), unix.Unmount(product.ESP, 0))
}

func (m *machine) planFilesystem(s install.Step, r release) (_ *layout.Image, err error) {
	id, t := uuid.New(), tree.New()
	switch s.Role {
	case product.RoleESP:
		image, _, err := fat.Plan(t, fat.Options{
			Size: s.Size, Type: fat.FAT32, SectorSize: s.Disk.SectorSize, Offset: s.Offset, Label: "ESP", Serial: id.ID(), Time: time.Now(),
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

func (r release) tree() (*tree.Tree, error) {
	t := tree.New()
	for _, name := range append([]string{product.Manifest}, product.Files...) {
		path := filepath.Join(r.dir, name)
		info, err := os.Stat(path)
		if err == nil {
			err = t.Put(name, tree.NewFile(&tree.HostFile{Path: path, Length: info.Size(), Modified: info.ModTime().UnixNano()}, ""))
		}
		if err != nil {
			return nil, err
		}
	}
	return t, nil
}

// writeImage writes all that the filesystem cares about. It leaves runs of zeros to the disk, which can often skip them.
func writeImage(device string, offset int64, image *layout.Image) error {
	f, err := os.OpenFile(device, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := image.Check(); err != nil {
		return err
	}
	// Whatever was there before may have left its mark in the first MiB.
	ranges := append([]tree.Range{{Length: bytesize.MiB}}, image.Needed(bytesize.MiB)...)
	buf := make([]byte, bytesize.MiB)
	for _, r := range ranges {
		for at, end := r.Offset, min(r.End(), image.Size()); at < end && err == nil; {
			if data := min(image.NextData(at)/bytesize.MiB*bytesize.MiB, end); data > at {
				at, err = data, zero(f, offset+at, data-at)
				continue
			}
			chunk := buf[:min(end-at, bytesize.MiB)]
			if err = image.Fill(chunk, at); err == nil {
				_, err = f.WriteAt(chunk, offset+at)
			}
			at += int64(len(chunk))
		}
	}
	return early.Wrap("write "+device, cmp.Or(err, f.Sync()))
}

func zero(disk *os.File, offset, length int64) error {
	return early.Ioctl(disk.Fd(), unix.BLKZEROOUT, binary.NativeEndian.AppendUint64(binary.NativeEndian.AppendUint64(nil, uint64(offset)), uint64(length)))
}

// writeTable gives the plan's new partitions their ids.
func writeTable(plan *install.Plan) error {
	var entries []partition.Entry
	var disk *install.Disk
	for _, s := range plan.Steps {
		if s.New {
			s.ID = uuid.New()
			s.UUID, disk, entries = s.ID.String(), s.Disk, append(entries, s.Entry)
		}
	}
	if disk == nil {
		return nil
	}
	f, err := os.OpenFile("/dev/"+disk.Name, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	if plan.Erase != nil {
		err = newTable(f, disk, entries)
	} else {
		err = extendTable(f, entries)
	}
	if err != nil {
		return early.Wrap("write the partition table", err)
	}
	return early.Wrap("have the kernel read the partition table", unix.IoctlSetInt(int(f.Fd()), unix.BLKRRPART, 0))
}

func newTable(f *os.File, d *install.Disk, entries []partition.Entry) error {
	image := layout.New(d.Size)
	if err := (partition.Table{Scheme: partition.GPT, SectorSize: d.SectorSize, ID: uuid.New(), Entries: entries}).Plan(image); err != nil {
		return err
	}
	head, tail := partition.Margins(partition.GPT)
	if err := cmp.Or(zero(f, 0, head), zero(f, d.Size-tail, tail)); err != nil {
		return err
	}
	return cmp.Or(image.Write(context.Background(), f, nil), f.Sync())
}

func extendTable(f *os.File, entries []partition.Entry) error {
	content, err := tree.OpenFile(f, tree.Stamp{})
	if err != nil {
		return err
	}
	patches, err := partition.Extend(content, entries)
	for _, p := range patches {
		if err == nil {
			_, err = f.WriteAt(p.Data, p.Offset)
			err = cmp.Or(err, f.Sync())
		}
	}
	return err
}
