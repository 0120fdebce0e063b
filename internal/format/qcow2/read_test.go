package qcow2_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// scattered has data at the edges of clusters and tables, and in its last sector.
func scattered() *layout.Image {
	disk := layout.New(3<<30 + 512)
	for i, at := range []int64{0, 65535, 512<<20 - 50, 3<<30 + 412} {
		disk.Put(at, fixtures.Noise(uint64(i), 100))
	}
	return disk
}

func wantSame(t *testing.T, got tree.Content, err error, want tree.Content) {
	t.Helper()
	fixtures.Check(t, err)
	if at, err := tree.Mismatch(got, want); at >= 0 || err != nil {
		t.Errorf("the disks differ at %d (%v)", at, err)
	}
}

func TestQEMUReadsWhatIsPlanned(t *testing.T) {
	// A byte in each cluster takes more reference counts than one block has.
	full := layout.New(2<<30 + 1<<20)
	for at := int64(0); at < full.Size(); at += 64 << 10 {
		full.Put(at, []byte{1})
	}
	for _, disk := range []*layout.Image{scattered(), full} {
		image := fixtures.WriteImage(t, qcow2.Plan(disk))
		fixtures.WantText(t, fixtures.Judge(t, "qemu-img", "check", image), "No errors")
		if disk != full {
			fixtures.Judge(t, "qemu-img", "compare", "-F", "raw", image, fixtures.WriteImage(t, disk))
		}
	}
}

func TestReadsWhatQEMUWrites(t *testing.T) {
	raw := fixtures.WriteImage(t, scattered())
	for _, options := range []string{"-o compat=0.10", "-o cluster_size=4096", "-c", "-c -o compression_type=zstd"} {
		image := filepath.Join(t.TempDir(), "image")
		fixtures.Judge(t, "qemu-img", append(append([]string{"convert", "-O", "qcow2"}, strings.Fields(options)...), raw, image)...)
		got, err := qcow2.Read(fixtures.Open(t, image), nil)
		wantSame(t, got, err, scattered())
	}
}

func TestOverlayReadsThroughToItsBacking(t *testing.T) {
	raw, overlay := fixtures.WriteImage(t, scattered()), filepath.Join(t.TempDir(), "overlay")
	fixtures.Judge(t, "qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", raw, overlay)
	fixtures.Judge(t, "qemu-io", "-c", "write -z 0 64k", "-c", "write -P 7 1M 512", overlay)
	fixtures.Judge(t, "qemu-img", "convert", overlay, overlay+".raw")
	got, err := qcow2.Read(fixtures.Open(t, overlay), scattered())
	wantSame(t, got, err, fixtures.Open(t, overlay+".raw"))

	_, err = qcow2.Read(fixtures.Open(t, overlay), nil)
	fixtures.WantError(t, err, "backing file")
}

func TestOnlyARealImageFillsItsFile(t *testing.T) {
	variants := []string{"compat=0.10", "refcount_bits=1", "refcount_bits=64,cluster_size=512", "extended_l2=on", "preallocation=metadata"}
	for _, options := range variants {
		image := filepath.Join(t.TempDir(), "image")
		for _, step := range []struct {
			script string
			want   bool
		}{
			{`qemu-img create -f qcow2 -o "$1" "$0" 8M`, true},
			{`qemu-io -c 'write 1M 300k' "$0"`, true},
			{`qemu-io -d unmap -c 'discard 1152k 192k' "$0"`, true},
			{`truncate -s 20000K "$0"`, false},
			{`truncate -s 9M "$0"`, false},
		} {
			fixtures.Judge(t, "sh", "-ec", step.script, image, options)
			if got := qcow2.FillsFile(fixtures.Open(t, image)); got != step.want {
				t.Errorf("with %s, after %s: got %t", options, step.script, got)
			}
		}
	}
}

func FuzzReadDamaged(f *testing.F) {
	read := func(c tree.Content) (*layout.Image, error) {
		qcow2.FillsFile(c)
		qcow2.BackingFormat(c)
		return qcow2.Read(c, tree.Bytes("backing"))
	}
	fixtures.FuzzDisk(f, read, "-O qcow2 -o extended_l2=on,cluster_size=16k", "-O qcow2 -c -o compression_type=zstd,cluster_size=4k")
}

func FuzzRead(f *testing.F) {
	image := filepath.Join(f.TempDir(), "image")
	raw := fixtures.WriteImage(f, layout.Padded(tree.Bytes("some data"), 4096))
	fixtures.Judge(f, "qemu-img", "convert", "-O", "qcow2", "-c", "-o", "cluster_size=512", raw, image)
	f.Add([]byte(fixtures.ReadFile(f, image)))
	f.Fuzz(func(_ *testing.T, data []byte) {
		if disk, err := qcow2.Read(tree.Bytes(data), tree.Bytes("backing")); err == nil {
			_, _ = tree.ReadHead(disk, 1<<16) // it may fail, but not panic or hang
		}
	})
}
