package builder_test

import (
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestCopyOfAnEmptyOrWrappedFileDrawsAWarning(t *testing.T) {
	p := newProject(t, map[string]string{"empty": "", "kernel": string(fixtures.Noise(1, 200<<10))})
	p.sh(`mke2fs -q -t ext4 root 1M; gzip -k root kernel; qemu-img create -f qcow2 root.qcow2 1M
		mkdir in; echo x >in/x; (cd in; echo x | cpio -o -H newc | gzip) >initrd`)
	for _, c := range []struct{ spec, warning string }{
		{diskWith("", `image = "root.gz"`), `partition "a": its file is a filesystem compressed with gzip`},
		{diskWith("", `image = "root.qcow2"`), `partition "a": its file is a qcow2 image`},
		{diskWith("", `image = "empty"`), `partition "a": its file has no bytes to copy`},
		{diskWith(`blob "spl" {;from = "empty";offset = "32KiB";}`), `blob "spl": its file has no bytes to copy`},
	} {
		p.build(c.spec)
		fixtures.WantText(t, p.warnings, c.warning)
	}

	p.build(diskWith("", `image = "root"`, `image = "kernel.gz"`, `image = "initrd"`, `image = "empty";size = "1MiB"`))
	if p.warnings != "" {
		t.Errorf("got the warning %s", p.warnings)
	}
}
