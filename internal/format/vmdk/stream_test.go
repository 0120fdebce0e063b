package vmdk_test

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"io"
	"os"
	"slices"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/vmdk"
	"github.com/bootproof/bootproof/internal/layout"
)

func writeStream(t *testing.T, disk *layout.Image) string {
	t.Helper()
	return fixtures.WriteOnAnyCores(t, func(f *os.File) error {
		return vmdk.WriteStream(t.Context(), f, disk, vmdk.Options{Name: "disk.vmdk"})
	})
}

func TestQEMUReadsStreams(t *testing.T) {
	for _, disk := range []*layout.Image{layout.New(1 << 20), fixtures.MixedDisk(), fixtures.FarDisk()} {
		image := writeStream(t, disk)
		fixtures.WantText(t, fixtures.Judge(t, "qemu-img", "info", image), "create type: streamOptimized")
		fixtures.WantText(t, fixtures.Judge(t, "qemu-img", "check", image), "No errors")
		fixtures.QEMUFindsDisk(t, "vmdk", image, disk)
		back, err := vmdk.Read(fixtures.Open(t, image), nil)
		fixtures.Check(t, err)
		fixtures.SameContent(t, back, disk)
	}
}

// An import goes by the markers, where QEMU goes by the tables.
func TestMarkersAloneLeadThroughAStream(t *testing.T) {
	const sector, overheadAt = 512, 64
	le, want := binary.LittleEndian, fixtures.FarDisk()
	rest := []byte(fixtures.ReadFile(t, writeStream(t, want)))
	rest = rest[le.Uint64(rest[overheadAt:])*sector:]
	got := layout.New(want.Size())
	var types []uint32
	for len(rest) > 0 {
		value, size := le.Uint64(rest), le.Uint32(rest[8:])
		if size == 0 {
			types = append(types, le.Uint32(rest[12:]))
			rest = rest[(1+value)*sector:]
			continue
		}
		r, err := zlib.NewReader(bytes.NewReader(rest[12:][:size]))
		fixtures.Check(t, err)
		grain, err := io.ReadAll(r)
		fixtures.Check(t, err)
		got.Put(int64(value)*sector, grain)
		rest = rest[(12+size+sector-1)/sector*sector:]
	}
	fixtures.SameContent(t, got, want)
	if sixTablesAndTheEnd := []uint32{1, 1, 1, 1, 1, 1, 2, 3, 0}; !slices.Equal(types, sixTablesAndTheEnd) {
		t.Errorf("the markers have the types %v", types)
	}
}
