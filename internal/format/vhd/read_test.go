package vhd

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

// changed returns an image of the sample disk, whose footer at the start or else the end has been changed.
func changed(t *testing.T, args string, change func(*footer)) tree.Bytes {
	image := tree.Bytes(fixtures.ReadFile(t, fixtures.ConvertDisk(t, fixtures.SampleDisk(), args)))
	raw := image[:footerSize]
	if string(raw[:len(footerCookie)]) != footerCookie {
		raw = image[len(image)-footerSize:]
	}
	f, _ := readFooter(raw, 0)
	change(&f)
	_, err := binary.Encode(raw, be, f)
	fixtures.Check(t, err)
	be.PutUint32(raw[footerChecksumAt:], footerChecksum(raw))
	return image
}

func TestCreatorDecidesBetweenGeometryAndCurrentSize(t *testing.T) {
	const byGeometry = 10 * 4 * 17 * sectorSize
	current := fixtures.SampleDisk().Size()
	sizes := map[string]int64{"vpc ": byGeometry, "qemu": byGeometry, "qem2": current, "win ": current, "vbox": current}
	for creator, want := range sizes {
		disk, err := Read(changed(t, "-O vpc -o force_size", func(f *footer) {
			f.Creator = [4]byte([]byte(creator))
			f.Cylinders, f.Heads, f.SectorsPerTrack = 10, 4, 17
		}))
		fixtures.Check(t, err)
		if disk.Size() != want {
			t.Errorf("%q: got %d bytes, want %d", creator, disk.Size(), want)
		}
	}
}

func TestDifferencingImageIsRefused(t *testing.T) {
	_, err := Read(changed(t, "-O vpc", func(f *footer) { f.Type = typeDifferencing }))
	fixtures.WantError(t, err, "differencing VHD")
}

func TestFooterMustBeThatOfTheWholeFile(t *testing.T) {
	image := changed(t, "-O vpc -o subformat=fixed,force_size", func(*footer) {})
	for _, fixed := range []tree.Bytes{image, image[:len(image)-1]} {
		disk, err := Read(fixed)
		fixtures.Check(t, err)
		fixtures.SameContent(t, disk, fixtures.SampleDisk())
	}
	if Is(slices.Concat(make(tree.Bytes, sectorSize), image)) {
		t.Error("a raw disk that ends with an image passed for one")
	}
}

func FuzzRead(f *testing.F) { fixtures.FuzzDisk(f, Read, "-O vpc", "-O vpc -o subformat=fixed") }
