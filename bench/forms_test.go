package bench

import (
	"path/filepath"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

// buildForm builds one file of testdata/forms from the tree.
func (r *race) buildForm(file string) {
	r.Helper()
	r.timeFlushed("cold", cold, "bootproof", "build", "-f", "forms/bootproof.hcl", "-o", "out", file)
}

// reportWithSize compares the time and the size of a file with those of the peer's, whose name is "theirs".
func (r *race) reportWithSize(file, peer string) {
	r.report([2]string{"cold", peer})
	ours := fixtures.Open(r, filepath.Join(r.dir, "out", file))
	theirs := fixtures.Open(r, filepath.Join(r.dir, "theirs"))
	r.ReportMetric(float64(ours.Size())/float64(theirs.Size()), "size/"+peer)
}

func BenchmarkCompressedQcow2(b *testing.B) { convert(b, "os.qcow2", "-c", "-O", "qcow2") }

func BenchmarkVMDK(b *testing.B) {
	convert(b, "os.vmdk", "-O", "vmdk", "-o", "subformat=streamOptimized")
}

// convert races a build of the raw disk and one form against qemu-img, which is given that raw disk.
func convert(b *testing.B, file string, options ...string) {
	b.Helper()
	r := newRace(b)
	r.debianRoot()
	args := append([]string{"convert", "-f", "raw", "out/os.img", "theirs"}, options...)
	for b.Loop() {
		r.buildForm(file)
		r.timeFlushed("qemu-img", "rm -f theirs", "qemu-img", args...)
	}
	r.prepare("qemu-img compare theirs out/" + file)
	r.reportWithSize(file, "qemu-img")
}

func BenchmarkErofsLZ4(b *testing.B) {
	r := newRace(b)
	r.debianRoot()
	for b.Loop() {
		r.timeFlushed("mkfs.erofs", "rm -f theirs", "mkfs.erofs", "--quiet", "-zlz4", "theirs", "root")
		r.buildForm("root.erofs")
	}
	r.prepare("fsck.erofs --extract out/root.erofs")
	r.reportWithSize("root.erofs", "mkfs.erofs")
}
