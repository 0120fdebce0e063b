package runner

import (
	"os"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/runner/internal/qemu"
)

func TestBundledImageCannotNameABackingFile(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{"private": "of the host"})
	fixtures.Judge(t, "qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", dir+"/private", dir+"/image")
	f, err := os.Open(dir + "/image")
	fixtures.Check(t, err)
	defer f.Close()
	s, err := (&VM{bundled: map[string]*os.File{"drive2.img": f}}).open("drive2.img")
	fixtures.Check(t, err)
	if image := s.image(&qemu.Config{}); image.Format != qemu.Raw {
		t.Errorf("QEMU gets %+v", image)
	}
}
