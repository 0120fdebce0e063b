package vmdk

import (
	"encoding/binary"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

const stream = "-O vmdk -o subformat=streamOptimized"

// withFooter changes a stream of QEMU's to VMware's kind, in which only a footer says where the directory is.
func withFooter(t *testing.T, image []byte) tree.Bytes {
	const markerTypeAt, markerFooter = 12, 3
	marker := make([]byte, sectorSize)
	marker[0], marker[markerTypeAt] = 1, markerFooter
	padding := make([]byte, -len(image)&(sectorSize-1))
	image = slices.Concat(image, padding, marker, image[:sectorSize], make([]byte, sectorSize))

	h := decode.As[sparseHeader](image)
	h.Directory = directoryInFooter
	_, err := binary.Encode(image, binary.LittleEndian, h)
	fixtures.Check(t, err)
	return image
}

func TestStreamWithItsDirectoryInTheFooter(t *testing.T) {
	path := fixtures.ConvertDisk(t, fixtures.SampleDisk(), stream)
	image := withFooter(t, []byte(fixtures.ReadFile(t, path)))
	fixtures.Check(t, os.WriteFile(path, image, 0o644))
	fixtures.Judge(t, "qemu-img", "compare", path, fixtures.WriteImage(t, fixtures.SampleDisk()))

	disk, err := Read(image, nil)
	fixtures.Check(t, err)
	fixtures.SameContent(t, disk, fixtures.SampleDisk())

	_, err = Read(image[:len(image)-sectorSize], nil)
	fixtures.WantError(t, err, "cut short")
}

func TestExtentsFollowEachOtherAcrossFiles(t *testing.T) {
	want := layout.New(2<<30 + 1<<20)
	want.Put(2<<30-50, fixtures.Noise(1, 100))
	for _, subformat := range []string{"twoGbMaxExtentSparse", "twoGbMaxExtentFlat"} {
		path := fixtures.ConvertDisk(t, want, "-O vmdk -o subformat="+subformat)
		disk, err := Read(fixtures.Open(t, path), func(name string) (tree.Content, error) {
			return fixtures.Open(t, filepath.Join(filepath.Dir(path), name)), nil
		})
		fixtures.Check(t, err)
		fixtures.SameContent(t, disk, want)
	}
}

func sectorsOf(letters string) (sectors tree.Bytes) {
	for _, letter := range []byte(letters) {
		sectors = append(sectors, slices.Repeat([]byte{letter}, sectorSize)...)
	}
	return sectors
}

func openFlat(name string) (tree.Content, error) {
	if name != "a flat.vmdk" {
		return nil, fs.ErrNotExist
	}
	return sectorsOf("abc"), nil
}

const descriptor = "# Disk DescriptorFile\r\n\r\nversion = 1\r\nparentCID=FFFFFFFF\r\n" +
	"RW 1 FLAT \"a flat.vmdk\" 2\r\nRW 1 ZERO\r\nRDONLY 2 VMFS \"a flat.vmdk\"\r\n"

func TestDescriptorsOfOtherTools(t *testing.T) {
	disk, err := Read(tree.Bytes(descriptor+"\x00\x00"), openFlat)
	fixtures.Check(t, err)
	fixtures.SameContent(t, disk, sectorsOf("c\x00ab"))

	for _, c := range []struct{ old, new, want string }{
		{"FFFFFFFF", "1234abcd", "snapshot"},
		{"2 VMFS", "4 VMFS", `its extent "a flat.vmdk": it is cut short`},
		{"2 VMFS", "2 SESPARSE", "the type SESPARSE is not read"},
		{"2 VMFS", "two VMFS", "is not an extent"},
		{"a flat", "missing", `its extent "missing.vmdk": file does not exist`},
	} {
		_, err := Read(tree.Bytes(strings.Replace(descriptor, c.old, c.new, 1)), openFlat)
		fixtures.WantError(t, err, c.want)
	}
}

func FuzzDescriptor(f *testing.F) {
	f.Add([]byte(descriptor))
	f.Fuzz(func(_ *testing.T, text []byte) {
		if disk, err := Read(tree.Bytes(text), openFlat); err == nil {
			_, _ = tree.ReadHead(disk, 1<<16) // it may fail, but not panic or hang
		}
	})
}

func FuzzSparse(f *testing.F) { fixtures.FuzzDisk(f, readSparse, "-O vmdk", stream) }
