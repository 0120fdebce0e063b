package qcow2_test

import (
	"os"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/layout"
)

func TestQEMUReadsAndWritesToCompressedImages(t *testing.T) {
	for _, disk := range []*layout.Image{layout.New(512), fixtures.MixedDisk(), fixtures.FarDisk()} {
		image := fixtures.WriteOnAnyCores(t, func(f *os.File) error { return qcow2.WriteCompressed(t.Context(), f, disk, nil) })
		fixtures.WantText(t, fixtures.Judge(t, "qemu-img", "check", image), "No errors")
		fixtures.QEMUFindsDisk(t, "qcow2", image, disk)
		back, err := qcow2.Read(fixtures.Open(t, image), nil)
		fixtures.Check(t, err)
		fixtures.SameContent(t, back, disk)

		theirs := fixtures.Open(t, fixtures.ConvertDisk(t, disk, "-c -O qcow2")).Size()
		if size := fixtures.Open(t, image).Size(); size > theirs+2*qcow2.ClusterSize {
			t.Errorf("the image has %d bytes, and that of qemu-img %d", size, theirs)
		}

		fixtures.Judge(t, "qemu-io", "-c", "write -P 7 0 512", "-c", "read -P 7 0 512", image)
		fixtures.WantText(t, fixtures.Judge(t, "qemu-img", "check", image), "No errors")
	}
}
