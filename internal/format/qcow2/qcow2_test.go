package qcow2_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/layout"
)

func TestQEMUAcceptsAndWritesToEmptyImages(t *testing.T) {
	for _, size := range []int64{512, 512 << 20, 512<<20 + 512, 5 << 40} {
		image := fixtures.WriteImage(t, qcow2.Plan(layout.New(size)))
		fixtures.WantText(t, fixtures.Judge(t, "qemu-img", "info", image), fmt.Sprintf("(%d bytes)", size))
		fixtures.Judge(t, "qemu-io", "-c", fmt.Sprintf("write -P 7 %d 512", size-512), "-c", fmt.Sprintf("read -P 7 %d 512", size-512), image)
		fixtures.WantText(t, fixtures.Judge(t, "qemu-img", "check", image), "No errors")
		if got, ok := qcow2.VirtualSize(strings.NewReader(fixtures.ReadFile(t, image))); !ok || got != size {
			t.Errorf("VirtualSize = %d, %t; want %d", got, ok, size)
		}
	}
	if _, ok := qcow2.VirtualSize(strings.NewReader(strings.Repeat("raw ", 100))); ok {
		t.Error("a raw image passed for qcow2")
	}
}
