package system

import (
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/install"
	"github.com/bootproof/bootproof/internal/rules/product"
)

const mib = 1 << 20

// An imageDisk is a file named vda that stands for a machine's only disk.
type imageDisk struct {
	*testing.T
	dir        string
	file       *os.File
	sectorSize int64
}

// newImageDisk returns a disk that is all zeros.
func newImageDisk(t *testing.T, size, sectorSize int64) *imageDisk {
	d := &imageDisk{T: t, dir: t.TempDir(), sectorSize: sectorSize}
	var err error
	d.file, err = os.Create(filepath.Join(d.dir, "vda"))
	fixtures.Check(t, err)
	t.Cleanup(func() { fixtures.Check(t, d.file.Close()) })
	fixtures.Check(t, d.file.Truncate(size))
	return d
}

// newUsedDisk returns a disk that has no zeros to rely on, and then a table made by a script.
func newUsedDisk(t *testing.T, size int64, script string) *imageDisk {
	d := newImageDisk(t, size, 512)
	noise := fixtures.Noise(1, mib)
	for at := int64(0); at < size; at += mib {
		d.write(at, noise[:min(mib, size-at)])
	}
	d.sh(script)
	return d
}

func (d *imageDisk) write(offset int64, data []byte) {
	_, err := d.file.WriteAt(data, offset)
	fixtures.Check(d, err)
}

// sh runs a script in the disk's folder, and returns its output with single spaces between the words.
func (d *imageDisk) sh(script string) string {
	d.Helper()
	cmd := fixtures.Command(d, "sh", "-ec", "PATH=$PATH:/usr/sbin:/sbin; "+script)
	cmd.Dir = d.dir
	return strings.Join(strings.Fields(fixtures.Output(d, cmd)), " ")
}

// A span is some bytes of the disk.
type span struct{ offset, size int64 }

// partitions returns those that fdisk finds, by name.
func (d *imageDisk) partitions() map[string]span {
	words := strings.Fields(d.sh(fmt.Sprintf("fdisk -b %d -l -o Device,Start,Sectors vda | sed -n '/^vda[0-9]/p'", d.sectorSize)))
	found := map[string]span{}
	for ; len(words) > 0; words = words[3:] {
		var start, sectors int64
		_, err := fmt.Sscan(words[1]+" "+words[2], &start, &sectors)
		fixtures.Check(d, err)
		found[words[0]] = span{start * d.sectorSize, sectors * d.sectorSize}
	}
	return found
}

// judge runs a script on a copy of a partition, which is named part.
func (d *imageDisk) judge(name, script string) string {
	d.Helper()
	s, exists := d.partitions()[name]
	if !exists {
		d.Fatalf("there is no %s", name)
	}
	const copyOut = "dd if=vda of=part bs=1M iflag=skip_bytes,count_bytes skip=%d count=%d conv=sparse status=none; "
	return d.sh(fmt.Sprintf(copyOut, s.offset, s.size) + script)
}

// keep returns a function that fails the test if any of the spans has changed since.
func (d *imageDisk) keep(spans ...span) (check func()) {
	digest := func(s span) string {
		sum := sha256.New()
		_, err := io.Copy(sum, io.NewSectionReader(d.file, s.offset, s.size))
		fixtures.Check(d, err)
		return string(sum.Sum(nil))
	}
	before := map[span]string{}
	for _, s := range spans {
		before[s] = digest(s)
	}
	return func() {
		d.Helper()
		for s, want := range before {
			if digest(s) != want {
				d.Errorf("the %d bytes at %d have changed", s.size, s.offset)
			}
		}
	}
}

// devices does for the file what the kernel does for a disk.
func (d *imageDisk) devices() blockDevices {
	attributes := map[string]string{}
	for name, s := range d.partitions() {
		attributes[name+"/start"] = fmt.Sprintln(s.offset / 512)
		attributes[name+"/size"] = fmt.Sprintln(s.size / 512)
	}
	return blockDevices{
		devDir: d.dir,
		sysDir: fixtures.WriteFiles(d, attributes),
		zero: func(disk *os.File, offset, length int64) error {
			if offset%d.sectorSize != 0 || length%d.sectorSize != 0 {
				return unix.EINVAL
			}
			_, err := disk.WriteAt(make([]byte, length), offset)
			return err
		},
		rereadTable: func(*os.File) error { return nil },
	}
}

// install does to the disk what the installer does once its plan is confirmed. Each file of the release holds its own name.
func (d *imageDisk) install(answers install.Answers) (*install.Plan, error) {
	files := map[string]string{product.Manifest: "{}"}
	for _, name := range product.Files {
		files[name] = name
	}
	r := release{Release: &product.Release{Name: "Acme", Version: "1", Policy: "the policy"}, dir: fixtures.WriteFiles(d, files)}

	devices := d.devices()
	disk := &install.Disk{Name: "vda", SectorSize: d.sectorSize}
	fixtures.Check(d, devices.readDisk(disk))
	for _, p := range disk.Parts {
		p.Free = p.Size // the installer mounts it to find out
	}
	plan, err := install.Planner{Release: r.Release, Disks: []*install.Disk{disk}}.Plan(answers)
	if err != nil {
		return nil, err
	}
	m := &machine{Release: r.Release, console: &console{}}
	return plan, m.writeDisks(devices, plan, r)
}

func (d *imageDisk) mustInstall(answers install.Answers) *install.Plan {
	d.Helper()
	plan, err := d.install(answers)
	fixtures.Check(d, err)
	return plan
}

func (d *imageDisk) wantESP(name string) {
	d.Helper()
	fixtures.WantText(d, d.judge(name, "fsck.fat -n part; blkid -p part"), `VERSION="FAT32"`, fmt.Sprintf(`BLOCK_SIZE="%d"`, d.sectorSize))
}

func (d *imageDisk) wantSystem(name string) {
	d.Helper()
	found := d.judge(name, "e2fsck -fn part; blkid -p part; debugfs -R 'cat current/kernel/vmlinuz' part")
	fixtures.WantText(d, found, `LABEL="ACME_SYSTEM"`, `TYPE="ext4"`, product.Kernel)
}

func (d *imageDisk) wantData(name string) {
	d.Helper()
	found := d.judge(name, "e2fsck -fn part; blkid -p part; debugfs -R 'cat policy/acme-policy.toml' part")
	fixtures.WantText(d, found, `LABEL="ACME_DATA"`, `TYPE="ext4"`, "the policy")
}
