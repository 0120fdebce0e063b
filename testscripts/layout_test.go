package testscripts_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

// abDisk is numbered as EVE's are, and has its hybrid MBR. Its array is moved too.
const abDisk = `
	gpt_array = "512KiB"
	partition "esp" {
	  type     = "esp"
	  bootable = true
	  mbr_type = "0x0c"
	}
	partition "slot" {
	  for_each   = { a = [49, 56], b = [] }
	  attributes = each.value
	  size       = "1MiB"
	}
	partition "config" { size = "1MiB" }
	partition "system" {
	  number = 9
	  format = "ext4"
	  tree   = tree.root
	}`

// logicalDisk has the ESP and the root in logical partitions, which are packed to the sector.
const logicalDisk = `
	table = "mbr"
	align = 512
	partition "primary" {
	  for_each = range(3)
	  size     = "4KiB"
	}
	partition "esp" { type = "esp" }
	partition "system" {
	  format = "ext4"
	  tree   = tree.root
	}`

// listPartitions prints the root's device, and for each other drive its partitions, in sectors of 512 bytes, with their first bytes.
// It goes into a string of a spec, where $${ stands for ${.
const listPartitions = `#!/bin/busybox sh
	/bin/busybox --install -s /bin
	export PATH=/bin
	test -d /sys/block || mount -t sysfs sysfs /sys
	test -b /dev/vda || mount -t devtmpfs devtmpfs /dev
	test -e /proc/mounts || mount -t proc proc /proc
	echo "root is $(grep ' / ext4 ' /proc/mounts | cut -d ' ' -f 1)."
	for dir in /sys/block/vd[b-z]; do
	  line="$${dir##*/} has"
	  for number in $(cat $dir/*/partition | sort -n); do
	    name=$${dir##*/}$number
	    read start <$dir/$name/start
	    read size <$dir/$name/size
	    read -n 9 marker </dev/$name
	    case "$marker" in
	      marker-*) line="$line $number:$start+$size:$marker" ;;
	      *) line="$line $number:$start" ;;
	    esac
	  done
	  echo "$line."
	done
	exec sleep 1000
`

// kernelListing returns what listPartitions prints of a layout. Linux gives an extended partition a size of its own.
func kernelListing(l fixtures.Layout) string {
	scale := l.SectorSize / 512
	var words []string
	for _, p := range l.Partitions {
		word := fmt.Sprintf("%d:%d", p.Number, p.Start*scale)
		if p.Marker != "" {
			word += fmt.Sprintf("+%d:%s", p.Sectors*scale, p.Marker)
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

// layoutsSpec returns a spec that boots from a disk, and has random layouts on all the other drives that a machine can have.
func layoutsSpec(bootDisk, root string, firstSeed uint64) string {
	var disks, drives string
	expect := fmt.Sprintf("%q,\n", "root is /dev/"+root+".")
	for i := range uint64(specs.MaxDrives - 1) {
		l := fixtures.RandomLayout(firstSeed + i)
		disks += fmt.Sprintf("disk \"d%d\" {\n%s}\n", i, l.Body)
		drives += fmt.Sprintf("drive \"d%d\" { image = disk.d%[1]d }\n", i)
		expect += fmt.Sprintf("\"vd%c has %s.\",\n", 'b'+rune(i), kernelListing(l))
	}
	return disks + fmt.Sprintf(`
		kernel "k" {}
		initramfs "main" {
		  kernel  = kernel.k
		  modules = ["virtio_pci", "virtio_blk", "ext4"]
		}
		tree "root" {
		  program "/bin/busybox" { from = "/bin/busybox" }
		  file "/sbin/init" {
		    mode    = "0755"
		    content = %q
		  }
		  directory "/dev" {}
		  directory "/proc" {}
		  directory "/sys" {}
		}
		disk "os" {
		  %s
		  boot {
		    entry "current" {
		      kernel  = kernel.k
		      initrds = [initramfs.main]
		      options = ["console=ttyS0", "quiet", "rw", "root=PARTUUID=${disk.os.partition.system.uuid}"]
		    }
		  }
		}
		machine "vm" {
		  drive "os" { image = disk.os }
		  %s
		}
		test "layouts" {
		  machine = machine.vm
		  boot {
		    from    = "os"
		    timeout = "15m"
		    expect  = [%s]
		  }
		}`, listPartitions, bootDisk, drives, expect)
}

func TestLayoutsBootAndAreWhatTheKernelFinds(t *testing.T) {
	needsBoots(t)
	t.Parallel()
	boots := []struct{ name, disk, root string }{{"gaps", abDisk, "vda9"}, {"logical", logicalDisk, "vda6"}}
	if !fixtures.Long() {
		boots = boots[:1]
	}
	for i, c := range boots {
		t.Run(c.name, func(t *testing.T) {
			spec := layoutsSpec(c.disk, c.root, uint64(i*specs.MaxDrives))
			dir := fixtures.WriteFiles(t, map[string]string{"bootproof.hcl": spec, "markers": fixtures.Markers()})
			fixtures.WantText(t, fixtures.Output(t, bootproof(dir, "test")), "1 passed")
		})
	}
}
