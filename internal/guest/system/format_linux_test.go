package system

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/install"
)

// bootCode is the part of the first sector ahead of its table.
var bootCode = span{0, 446}

func TestWholeDiskLeavesNothingOfTheOldLayout(t *testing.T) {
	for name, script := range map[string]string{
		"GPT":        "sgdisk -Z vda; sgdisk -n 1:1M:+9M -n 7:20M:0 vda",
		"MBR":        "printf 'label: dos\n,9M\n,\n' | sfdisk vda",
		"filesystem": "mkfs.ext4 -Fq -E nodiscard vda",
	} {
		t.Run(name, func(t *testing.T) {
			d := newUsedDisk(t, 170*mib+3*512, "wipefs -a vda; "+script)
			plan := d.mustInstall(install.Answers{Flow: install.WholeDisk})

			fixtures.WantText(t, d.sh("sgdisk -v vda"), "No problems found")
			if marks := d.sh("wipefs --noheadings -O TYPE vda"); marks != "gpt gpt PMBR" {
				t.Errorf("the disk has the marks %s", marks)
			}
			d.sh("cmp -n 440 vda /dev/zero")
			if found := d.partitions(); len(found) != 3 {
				t.Errorf("the partitions are %v", found)
			}
			for i, step := range plan.Steps {
				fixtures.WantText(t, d.sh(fmt.Sprint("sfdisk --part-uuid vda ", i+1)), strings.ToUpper(step.UUID))
			}
			fixtures.WantText(t, d.sh("sgdisk -p vda"), "EF00 ACME_ESP", "8300 ACME_SYSTEM", "8300 ACME_DATA")
			d.wantESP("vda1")
			d.wantSystem("vda2")
			d.wantData("vda3")
		})
	}
}

func TestWholeDiskWithLargeSectors(t *testing.T) {
	d := newImageDisk(t, 400*mib, 4096)
	d.mustInstall(install.Answers{Flow: install.WholeDisk})
	fixtures.WantText(t, d.sh("echo v | fdisk -b 4096 vda"), "No errors detected")
	d.wantESP("vda1")
	d.wantSystem("vda2")
	d.wantData("vda3")
}

func TestFreeSpaceKeepsAllThatIsThere(t *testing.T) {
	// The gap lies between partitions that are not aligned, and the table has a free slot between theirs.
	d := newUsedDisk(t, 150*mib, `sgdisk -Z vda
		sgdisk -a 1 -n 1:2048:+20M -t 1:EF00 -n 3:0:+1001K -c 3:théirs -A 3:set:60 -n 4:290001:0 vda
		mkfs.fat --offset 2048 vda 20480
		printf 'boot code' | dd of=vda conv=notrunc status=none`)
	theirEntries := func() string { return d.sh("sfdisk -d vda | grep -v ACME_") }
	before, old := theirEntries(), d.partitions()
	kept := d.keep(bootCode, span{34 * 512, mib - 34*512}, old["vda1"], old["vda3"], old["vda4"])

	d.mustInstall(install.Answers{Flow: install.FreeSpace})

	kept()
	if after := theirEntries(); after != before {
		t.Errorf("the table was\n%s\nand is\n%s", before, after)
	}
	fixtures.WantText(t, d.sh("sgdisk -v vda"), "No problems found")
	d.wantSystem("vda2")
	d.wantData("vda5")
}

func TestFreeSpaceOfAnEnlargedDisk(t *testing.T) {
	d := newUsedDisk(t, 10*mib, "sgdisk -Z vda; sgdisk -n 1:1M:0 vda; truncate -s 180M vda")
	kept := d.keep(d.partitions()["vda1"])
	d.mustInstall(install.Answers{Flow: install.FreeSpace})
	kept()
	fixtures.WantText(t, d.sh("sgdisk -v vda"), "No problems found")
	d.wantESP("vda2")
	d.wantSystem("vda3")
	d.wantData("vda4")
}

// existingLayout has an ESP, partitions for the system and the data that are not aligned, and one of another system's.
const existingLayout = `printf 'label: %s\n2048,20M,U\n43009,70001\n113010,140003\n253013,\n' | sfdisk vda
	mkfs.fat --offset 2048 vda 20480
	mkfs.ext4 -Fq -E nodiscard,offset=$((113010*512)) vda 70000k`

var existingAnswers = install.Answers{Flow: install.Existing, System: "vda2", Data: "vda3"}

func TestExistingChangesOnlyThePartitionsThatItFormats(t *testing.T) {
	const size = 130 * mib
	for _, table := range []string{"gpt", "dos"} {
		for _, keepData := range []bool{false, true} {
			t.Run(fmt.Sprint(table, ", keep data: ", keepData), func(t *testing.T) {
				d := newUsedDisk(t, size, fmt.Sprintf(existingLayout, table))
				old := d.partitions()
				keptFrom := old["vda4"].offset
				if keepData {
					keptFrom = old["vda3"].offset
				}
				kept := d.keep(span{0, old["vda2"].offset}, span{keptFrom, size - keptFrom})

				answers := existingAnswers
				answers.KeepData = keepData
				d.mustInstall(answers)

				kept()
				d.wantSystem("vda2")
				if !keepData {
					d.wantData("vda3")
				}
			})
		}
	}
}

// liveMBR returns a script that replaces only the first sector of the disk, as a tool that knows no GPT does.
func liveMBR(partitions string) string {
	return `truncate -r vda mbr; printf 'label: dos\n` + partitions + `' | sfdisk mbr; dd if=mbr of=vda count=1 conv=notrunc`
}

func TestExistingGoesByTheMBROverAStaleGPT(t *testing.T) {
	// The GPT's partitions have the same numbers and sizes, in other places.
	d := newUsedDisk(t, 130*mib, `sgdisk -Z vda; sgdisk -n 1:1M:+20M -t 1:EF00 -n 2:85M:+40M -n 3:21M:+64M vda
		mkfs.fat --offset 2048 vda 20480; `+liveMBR(`2048,20M,ef\n26M,40M\n66M,64M\n21M,5M,7\n`))
	kept := d.keep(span{0, 26 * mib})
	d.mustInstall(existingAnswers)
	kept()
	d.wantSystem("vda2")
	d.wantData("vda3")
}

// logicalLayout has an ESP, and logical partitions for the system, the data and another system.
const logicalLayout = `printf 'label: dos\n2048,20M,ef\n43008,,f\n45056,40M\n129024,64M\n262144,,7\n' | sfdisk vda
	mkfs.fat --offset 2048 vda 20480`

func TestExistingTakesLogicalPartitions(t *testing.T) {
	const size = 130 * mib
	d := newUsedDisk(t, size, logicalLayout)
	kept := d.keep(span{0, 22 * mib}, span{62 * mib, mib}, span{127 * mib, size - 127*mib})
	plan := d.mustInstall(install.Answers{Flow: install.Existing, System: "vda5", Data: "vda6"})
	kept()
	d.wantSystem("vda5")
	d.wantData("vda6")
	if want := d.sh("partx -g -o UUID -n 5 vda"); plan.Steps[1].UUID != want {
		t.Errorf("the PARTUUID is %s, want %s", plan.Steps[1].UUID, want)
	}
}

func TestFreeSpaceEndsWithTheUsableSectors(t *testing.T) {
	d := newUsedDisk(t, 190*mib, `printf 'label: gpt\nlast-lba: 368639\n' | sfdisk vda`)
	kept := d.keep(span{180 * mib, 9 * mib})
	d.mustInstall(install.Answers{Flow: install.FreeSpace})
	kept()
	fixtures.WantText(t, d.sh("sfdisk -d vda"), "last-lba: 368639")
	d.wantData("vda3")
}

func TestFormattingWipesMarksAtTheEndOfAPartition(t *testing.T) {
	d := newImageDisk(t, 130*mib, 512)
	d.sh("sgdisk -n 1:1M:+20M -t 1:EF00 -n 2:0:+40M -n 3:0:+64M vda; mkfs.fat --offset 2048 vda 20480")
	// A RAID superblock of version 0.90 is in the last 64 KiB.
	data := d.partitions()["vda3"]
	d.write(data.offset+data.size-64<<10, []byte("\xfc\x4e\x2b\xa9\x00\x00\x00\x00\x5a"))
	fixtures.WantText(t, d.judge("vda3", "blkid -p part"), "linux_raid_member")

	d.mustInstall(existingAnswers)
	d.wantData("vda3")
}

func TestDiskThatCannotTakeTheInstallIsNotChanged(t *testing.T) {
	const size = 180 * mib
	for name, c := range map[string]struct {
		script  string
		answers install.Answers
		want    string
	}{
		"table with too few free entries": {
			"printf 'label: gpt\ntable-length: 3\n,1M\n' | sfdisk vda",
			install.Answers{Flow: install.FreeSpace},
			"no-gpt: vda: the disk's GPT has no free entry",
		},
		"partition where the backup table belongs": {
			"truncate -s +4K vda; sgdisk -n 1:170M:0 vda; truncate -s 180M vda",
			install.Answers{Flow: install.FreeSpace},
			"no-gpt: vda: partition 1 reaches",
		},
		"table for a larger disk": {
			"truncate -s 200M vda; sgdisk -n 1:1M:+1M vda; truncate -s 180M vda",
			install.Answers{Flow: install.FreeSpace},
			"no-gpt",
		},
		"stale GPT under a live MBR": {
			"sgdisk -n 1:1M:+1M vda; " + liveMBR(`2048,,7\n`),
			install.Answers{Flow: install.FreeSpace},
			"no-gpt",
		},
		"GPT without a protective MBR": {
			"sgdisk -n 1:1M:+1M vda; dd if=/dev/zero of=vda count=1 conv=notrunc",
			install.Answers{Flow: install.FreeSpace},
			"no-gpt",
		},
		"free space that a hybrid MBR uses": {
			"sgdisk -n 1:1M:+1M vda; " + liveMBR(`1,2047,ee\n4096,170M,7\n`),
			install.Answers{Flow: install.FreeSpace},
			"too-small",
		},
		"partition that a hybrid MBR uses otherwise": {
			fmt.Sprintf(existingLayout, "gpt") + "; " + liveMBR(`1,2047,ee\n120000,1M,7\n`),
			existingAnswers,
			"wrong-target: vda3 overlaps partition 2 of the hybrid MBR",
		},
		"extended partition": {
			logicalLayout,
			install.Answers{Flow: install.Existing, System: "vda5", Data: "vda2"},
			"wrong-target: there is no partition vda2",
		},
		"logical partition that covers the next one's boot record": {
			// The size of the first becomes 83,968 sectors.
			logicalLayout + `; printf '\0\110\1\0' | dd of=vda bs=1 seek=$((43008*512+458)) conv=notrunc`,
			install.Answers{Flow: install.Existing, System: "vda5", Data: "vda6"},
			"wrong-target: vda5 overlaps the partition table",
		},
		"table for another sector size": {
			"printf 'g\nw\n' | fdisk -b 4096 vda",
			install.Answers{Flow: install.FreeSpace},
			"no-gpt",
		},
		"damaged primary table": {
			"sgdisk -n 1:1M:+1M vda; printf junk | dd of=vda bs=1 seek=530 conv=notrunc",
			install.Answers{Flow: install.FreeSpace},
			"no-gpt",
		},
		"partitions that overlap": {
			// The fourth entry's start becomes sector 131072, which is in the third.
			fmt.Sprintf(existingLayout, "dos") + `; printf '\0\0\2\0' | dd of=vda bs=1 seek=502 conv=notrunc`,
			existingAnswers,
			"wrong-target: vda3 overlaps vda4",
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := newImageDisk(t, size, 512)
			d.sh(c.script)
			kept := d.keep(span{0, size})
			_, err := d.install(c.answers)
			kept()
			fixtures.WantError(t, err, c.want)
		})
	}
}
