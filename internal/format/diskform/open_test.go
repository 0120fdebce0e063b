package diskform

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// A folder is where a test's scripts make images.
type folder struct {
	*testing.T
	path string
}

// newFolder returns one that has a disk in the file raw.
func newFolder(t *testing.T, disk *layout.Image) folder {
	raw := fixtures.WriteImage(t, disk)
	f := folder{t, filepath.Dir(raw)}
	fixtures.Check(t, os.Rename(raw, f.path+"/raw"))
	return f
}

func (f folder) sh(script string) {
	f.Helper()
	cmd := fixtures.Command(f, "sh", "-ec", script)
	cmd.Dir = f.path
	fixtures.Output(f, cmd)
}

func (f folder) read(name string, opts Options) (Form, tree.Content, error) {
	opts.TempFile = func() (*os.File, error) { return os.CreateTemp(f.path, "") }
	image, err := Open(f.Context(), filepath.Join(f.path, name), opts)
	if err != nil {
		return "", nil, err
	}
	f.Cleanup(func() { fixtures.Check(f, image.Close()) })
	disk, err := image.Read()
	return image.Form(), disk.Content, err
}

// wantDisk checks that an image has a form, and the disk that a raw file has.
func (f folder) wantDisk(name string, opts Options, wantForm Form, raw string) {
	f.Helper()
	form, disk, err := f.read(name, opts)
	fixtures.Check(f, err)
	fixtures.SameContent(f, disk, fixtures.Open(f.T, filepath.Join(f.path, raw)))
	if form != wantForm {
		f.Errorf("the form of %s is %s, want %s", name, form, wantForm)
	}
}

// eachSeed calls test with a generator for each of a few seeds, which also depend on the test's name.
func eachSeed(t *testing.T, test func(*rand.Rand)) {
	seeds := 1
	if fixtures.Long() {
		seeds = 10
	}
	for seed := range seeds {
		var key [32]byte
		for i, b := range []byte(fmt.Sprint(t.Name(), seed)) {
			key[i%len(key)] += b
		}
		test(rand.New(rand.NewChaCha8(key)))
	}
}

// randomDisk has any number of sectors. It has runs of noise, of text and of zeros, and data in its last sector.
func randomDisk(random *rand.Rand) *layout.Image {
	disk := layout.New(3<<20 + random.Int64N(4096)*512)
	for at := random.Int64N(1000); at < disk.Size()-200<<10; at += random.Int64N(1 << 20) {
		data := fixtures.Noise(random.Uint64(), random.IntN(100<<10))
		if random.IntN(2) == 0 {
			data = tree.Bytes(strings.Repeat("text ", len(data)/5))
		}
		disk.Put(at, data)
		at += data.Size()
	}
	disk.Put(disk.Size()-3, []byte("end"))
	return disk
}

// randomWrites returns arguments for qemu-io that write data and zeros, and discard, within the first 3 MiB.
func randomWrites(random *rand.Rand) (args string) {
	for range 12 {
		commands := []string{fmt.Sprint("write -P ", 1+random.IntN(255)), "write -z", "write -z -u", "discard"}
		unit := []int{512, 2 << 10, 64 << 10}[random.IntN(3)]
		offset, length := random.IntN(2<<20/unit)*unit, (1+random.IntN(8))*unit
		args += fmt.Sprintf(" -c '%s %d %d'", commands[random.IntN(len(commands))], offset, length)
	}
	return args
}

func TestReadsEachFormAsQEMUDoes(t *testing.T) {
	for form, variants := range map[Form][]string{
		Qcow2: {
			"-o compat=0.10", "-o cluster_size=512,refcount_bits=1", "-o cluster_size=2M,lazy_refcounts=on", "-o preallocation=metadata",
			"-c", "-c -o cluster_size=512", "-c -o compression_type=zstd", "-c -o compression_type=zstd,cluster_size=2M",
			"-o extended_l2=on", "-o extended_l2=on,cluster_size=16k,preallocation=metadata", "-c -o extended_l2=on,cluster_size=1M",
		},
		VMDK: {
			"", "-o zeroed_grain=on", "-o subformat=streamOptimized", "-o subformat=monolithicFlat",
			"-o subformat=twoGbMaxExtentSparse,zeroed_grain=on", "-o subformat=twoGbMaxExtentFlat",
		},
		VHD:  {"", "-o force_size=on", "-o subformat=fixed", "-o subformat=fixed,force_size=on"},
		VHDX: {"", "-o block_size=1M,block_state_zero=off", "-o subformat=fixed,block_size=2M"},
		VDI:  {"", "-o static=on"},
	} {
		driver := strings.Replace(string(form)+" ", "vhd ", "vpc ", 1)
		for _, options := range variants {
			t.Run(fmt.Sprint(form, " ", options), func(t *testing.T) {
				eachSeed(t, func(random *rand.Rand) {
					f := newFolder(t, randomDisk(random))
					script := "qemu-img convert -f raw -O " + driver + options + " raw image\n"
					if !strings.Contains(options, "streamOptimized") {
						script += "qemu-io -t unsafe -d unmap -f " + driver + randomWrites(random) + " image\n"
					}
					f.sh(script + "qemu-img convert -f " + driver + "image want")
					f.wantDisk("image", Options{}, form, "want")
				})
			})
		}
	}
}

func TestReadsAChainOverEachForm(t *testing.T) {
	for _, base := range []string{"raw", "qcow2 -c", "vmdk -o subformat=monolithicFlat", "vpc -o subformat=fixed", "vhdx", "vdi"} {
		t.Run(base, func(t *testing.T) {
			eachSeed(t, func(random *rand.Rand) {
				f := newFolder(t, randomDisk(random))
				f.sh(`mkdir below; qemu-img convert -f raw -O ` + base + ` raw below/base
					qemu-img create -f qcow2 -o extended_l2=on -F ` + strings.Fields(base)[0] + ` -b base below/middle 3M
					qemu-io -t unsafe -d unmap` + randomWrites(random) + ` below/middle
					qemu-img create -f qcow2 -o cluster_size=4k -F qcow2 -b "$PWD/below/middle" top 8M
					qemu-io -t unsafe -d unmap` + randomWrites(random) + ` top
					qemu-img convert top want`)
				f.wantDisk("top", Options{}, Qcow2, "want")
			})
		})
	}
}

func TestReadsAFormInsideACompression(t *testing.T) {
	f := newFolder(t, fixtures.SampleDisk())
	f.sh(`qemu-img create -f qcow2 -F raw -b raw top; xz -0 top; gzip -k raw
		qemu-img convert -O vpc -o subformat=fixed,force_size raw fixed; zstd fixed; tar czf archive raw`)
	f.wantDisk("top.xz", Options{}, Qcow2, "raw")
	f.wantDisk("fixed.zst", Options{}, VHD, "raw")
	f.wantDisk("raw.gz", Options{KeepArchives: true}, Raw, "raw")
	f.wantDisk("archive", Options{KeepArchives: true}, Raw, "archive")
}

func TestImageThatIsCutShortIsRefused(t *testing.T) {
	for _, args := range []string{"qcow2", "qcow2 -c", "vmdk", "vmdk -o subformat=streamOptimized", "vpc", "vhdx", "vdi"} {
		disk := layout.Padded(fixtures.Noise(1, 3<<20), 3<<20)
		f := newFolder(t, disk)
		f.sh("qemu-img convert -f raw -O " + args + " raw image; truncate -s 2M image")
		_, _, err := f.read("image", Options{})
		fixtures.WantError(t, err, "image: it is cut short")
	}
}

func TestImageMayNameOnlyFilesBesideIt(t *testing.T) {
	const overlay = "qemu-img create -u -f qcow2 -F raw -b %s in/image 1M"
	const descriptor = `printf 'version=1\nRW 1 FLAT "%%s" 0\n' %s >in/image`
	for _, template := range []string{overlay, descriptor} {
		for name, want := range map[string]string{
			"../raw":   "outside the image's folder",
			"$PWD/raw": "outside the image's folder",
			"link":     "outside the image's folder",
			"pipe":     "not a regular file",
			"missing":  "no such file",
		} {
			f := newFolder(t, fixtures.SampleDisk())
			f.sh("mkdir in; ln -s ../raw in/link; mkfifo in/pipe; " + fmt.Sprintf(template, name))
			_, _, err := f.read("in/image", Options{})
			fixtures.WantError(t, err, want)
		}
	}

	f := newFolder(t, fixtures.SampleDisk())
	f.sh("mkdir in; qemu-img create -f qcow2 -F raw -b ../raw in/image; gzip -k in/image")
	f.wantDisk("in/image", Options{AnyBackingFile: true}, Qcow2, "raw")
	_, _, err := f.read("in/image.gz", Options{AnyBackingFile: true})
	fixtures.WantError(t, err, "outside the image's folder")
}

func TestRawDiskCannotLeadToAnotherFile(t *testing.T) {
	f := newFolder(t, fixtures.SampleDisk())
	f.sh(`qemu-img create -f qcow2 -F raw -b raw overlay; truncate -s 4M overlay; cp overlay padded.qcow2
		printf 'version=1\nRW 1 FLAT "raw" 0\n' >descriptor; truncate -s 1M descriptor
		qemu-img convert -f raw -O vpc -o subformat=fixed,force_size overlay fixed
		qemu-img create -f qcow2 -F raw -b overlay top`)
	opts := Options{AnyBackingFile: true}
	_, _, err := f.read("overlay", opts)
	fixtures.WantError(t, err, "ends like a raw disk")
	f.wantDisk("padded.qcow2", opts, Qcow2, "raw")
	f.wantDisk("descriptor", opts, Raw, "descriptor")
	f.wantDisk("fixed", opts, VHD, "overlay")
	f.wantDisk("top", opts, Qcow2, "overlay")
}

func TestWhatCannotBeReadIsRefusedByName(t *testing.T) {
	const overlay = "qemu-img create -u -f qcow2 "
	for want, script := range map[string]string{
		"encrypted":          overlay + "--object secret,id=key,data=x -o encrypt.format=aes,encrypt.key-secret=key image 1M",
		"external data file": overlay + "-o data_file=data image 1M",
		"a loop":             overlay + "-F qcow2 -b image a 1M; mv a image",
		"not a vdi image":    overlay + "-F vdi -b raw image 1M",
		"only QEMU can open": overlay + "-F qed -b raw image 1M",
		"version 1 of qcow":  "qemu-img create -f qcow image 1M",
		"VMDK snapshot":      "qemu-img create -f vmdk base 1M; qemu-img create -f vmdk -F vmdk -b base image",
	} {
		f := newFolder(t, fixtures.SampleDisk())
		f.sh(script)
		_, _, err := f.read("image", Options{})
		fixtures.WantError(t, err, want)
	}
}
