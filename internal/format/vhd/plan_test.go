package vhd_test

import (
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/vhd"
	"github.com/bootproof/bootproof/internal/layout"
)

func TestPlannedDiskHasWholeMiB(t *testing.T) {
	mixed := fixtures.MixedDisk()
	for _, disk := range []*layout.Image{mixed, layout.Padded(mixed, 7<<20)} {
		plan, err := vhd.Plan(disk, uuid.NameSpaceOID, time.Unix(0, 0))
		fixtures.Check(t, err)
		if plan.Size() != 7<<20+512 {
			t.Errorf("the image of a disk of %d bytes has %d", disk.Size(), plan.Size())
		}
		want := layout.Padded(disk, 7<<20)
		fixtures.QEMUFindsDisk(t, "vpc", fixtures.WriteImage(t, plan), want)
		back, err := vhd.Read(plan)
		fixtures.Check(t, err)
		fixtures.SameContent(t, back, want)
	}
}

func TestTooLargeADiskIsAnError(t *testing.T) {
	_, err := vhd.Plan(layout.New(2040<<30+512), uuid.Nil, time.Time{})
	fixtures.WantError(t, err, "2040 GiB", "use vhdx")
}
