package vhdx_test

import (
	"fmt"
	"testing"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/vhdx"
	"github.com/bootproof/bootproof/internal/layout"
)

func TestQEMUReadsAndWritesToPlannedImages(t *testing.T) {
	disks := []*layout.Image{layout.New(1 << 20), fixtures.MixedDisk()}
	if fixtures.Long() {
		disks = append(disks, fixtures.FarDisk()) // qemu-img reads all of its zeros
	}
	for _, disk := range disks {
		plan, err := vhdx.Plan(disk, 512, uuid.NameSpaceOID)
		fixtures.Check(t, err)
		if plan.Size() > 16<<20 {
			t.Errorf("the image has %d bytes, so holes were stored", plan.Size())
		}
		image := fixtures.WriteImage(t, plan)
		fixtures.QEMUFindsDisk(t, "vhdx", image, disk)
		middle := fmt.Sprintf("-P 7 %d 512", disk.Size()/1024*512)
		fixtures.Judge(t, "qemu-io", "-c", "write "+middle, "-c", "read "+middle, image)
		fixtures.WantText(t, fixtures.Judge(t, "qemu-img", "check", image), "No errors")
	}
}

func TestLargeDiskHasLargerBlocks(t *testing.T) {
	disk := layout.New(3 << 40)
	disk.Put(disk.Size()-1, []byte{7})
	plan, err := vhdx.Plan(disk, 512, uuid.NameSpaceOID)
	fixtures.Check(t, err)
	image := fixtures.WriteImage(t, plan)
	fixtures.WantText(t, fixtures.Judge(t, "qemu-img", "info", image), "cluster_size: 4194304")
	fixtures.Judge(t, "qemu-io", "-r", "-c", fmt.Sprintf("read -P 7 %d 1", disk.Size()-1), image)

	_, err = vhdx.Plan(layout.New(64<<40+512), 512, uuid.Nil)
	fixtures.WantError(t, err, "holds 64 TiB")
}

// QEMU opens no image with such sectors.
func TestLargeSectorsReadBack(t *testing.T) {
	disk := fixtures.FarDisk()
	plan, err := vhdx.Plan(disk, 4096, uuid.NameSpaceOID)
	fixtures.Check(t, err)
	back, sectorSize, err := vhdx.Read(plan)
	fixtures.Check(t, err)
	fixtures.SameContent(t, back, disk)
	if sectorSize != 4096 {
		t.Errorf("its sectors have %d bytes", sectorSize)
	}
}
