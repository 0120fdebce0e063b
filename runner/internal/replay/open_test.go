package replay

import (
	"os"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
)

func TestBundledImageCannotNameABackingFile(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{"private": "of the host"})
	fixtures.Judge(t, "qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", dir+"/private", dir+"/image")
	f, err := os.Open(dir + "/image")
	fixtures.Check(t, err)
	defer f.Close()

	image, err := (&Bundle{files: map[string]*os.File{"drive2.img": f}}).file("drive2.img")
	fixtures.Check(t, err)
	if layers := image.Layers(); len(layers) != 1 || layers[0].Format != vm.Raw {
		t.Errorf("QEMU gets %+v", layers)
	}
}

func TestBundleWhoseImageNamesAFileIsRefused(t *testing.T) {
	for script, refused := range map[string]bool{
		"qemu-img create -f qcow2 -F raw -b $PWD/private image":                       true,
		"qemu-img create -f vmdk -o subformat=monolithicFlat image 1M":                true,
		"qemu-img create -f qcow2 -F raw -b $PWD/private image; truncate -s 8M image": false, // as a guest may leave a raw disk
	} {
		dir := fixtures.WriteFiles(t, map[string]string{"private": "of the host"})
		fixtures.Judge(t, "sh", "-ec", `cd "$0"; `+script, dir)
		var store vm.Store
		image, err := store.OpenRaw("drive2.img", dir+"/image")
		fixtures.Check(t, err)

		board := vm.Board{Arch: arch.AMD64, Memory: 1 << 30, CPUs: 1}
		r := recording{machines: []recordedMachine{{State: vm.State{Board: board, Devices: []vm.Device{device.RootDrive(image)}}}}}
		_, err = r.vet(true)
		if refused {
			fixtures.WantError(t, err, `"drive2.img" names a backing file or an extent`)
		} else {
			fixtures.Check(t, err)
		}
		fixtures.Check(t, store.Close())
	}
}
