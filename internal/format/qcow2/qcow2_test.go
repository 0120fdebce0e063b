package qcow2

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestQEMUAcceptsAndWritesToEmptyImages(t *testing.T) {
	for _, size := range []int64{512, l2Span, l2Span + 512, 5 << 40} {
		image := fixtures.WriteImage(t, Empty(size))
		fixtures.WantText(t, fixtures.Judge(t, "qemu-img", "info", image), fmt.Sprintf("(%d bytes)", size))
		fixtures.Judge(t, "qemu-io", "-c", fmt.Sprintf("write -P 7 %d 512", size-512), "-c", fmt.Sprintf("read -P 7 %d 512", size-512), image)
		fixtures.WantText(t, fixtures.Judge(t, "qemu-img", "check", image), "No errors")
		if got, ok := VirtualSize(strings.NewReader(fixtures.ReadFile(t, image))); !ok || got != size {
			t.Errorf("VirtualSize = %d, %t; want %d", got, ok, size)
		}
	}
	if _, ok := VirtualSize(strings.NewReader(strings.Repeat("raw ", 100))); ok {
		t.Error("a raw image passed for qcow2")
	}
}
