package system

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/install"
	"github.com/bootproof/bootproof/internal/rules/product"
)

func TestSmallESPGetsAnXBOOTLDRAndNoSecondESP(t *testing.T) {
	d := newImageDisk(t, 170*mib, 512)
	d.sh("sgdisk -n 1:1M:+8M -t 1:EF00 vda; mkfs.fat --offset 2048 vda 8192")
	kept := d.keep(d.partitions()["vda1"])
	plan := d.mustInstall(install.Answers{Flow: install.FreeSpace})
	kept()

	fixtures.WantText(t, d.sh("sgdisk -v vda"), "No problems found")
	if types := d.sh("sgdisk -p vda | awk '$1 ~ /^[0-9]$/ { print $6, $7 }'"); types != "EF00 EA00 ACME_BOOT 8300 ACME_SYSTEM 8300 ACME_DATA" {
		t.Errorf("the partitions are %s", types)
	}
	fixtures.WantText(t, d.sh("sfdisk --part-uuid vda 2"), strings.ToUpper(plan.Step(product.RoleBoot).UUID))
	fixtures.WantText(t, d.judge("vda2", "fsck.fat -n part; blkid -p part"), `VERSION="FAT32"`, `LABEL="XBOOTLDR"`)
	d.wantSystem("vda3")
}

func TestXBOOTLDRThatExistsIsNotFormatted(t *testing.T) {
	d := newImageDisk(t, 130*mib, 512)
	d.sh(`sgdisk -n 1:1M:+2M -t 1:EF00 -n 2:3M:+20M -t 2:EA00 vda
		mkfs.fat --offset 2048 vda 2048; mkfs.fat --offset 6144 vda 20480`)
	kept := d.keep(span{mib, 22 * mib})
	plan := d.mustInstall(install.Answers{Flow: install.FreeSpace})
	kept()
	if boot := plan.Step(product.RoleBoot); boot == nil || boot.Name != "vda2" || len(d.partitions()) != 4 {
		t.Errorf("the plan was\n%s", plan)
	}
}

func TestOnlyAnEarlierInstallIsClearedOffTheESP(t *testing.T) {
	theirs := []string{
		"EFI/ACME/systemd-bootx64.efi", "EFI/ACME_BOX/releases/1/vmlinuz", "loader/entries/acme-box-normal.conf", "loader/loader.conf",
	}
	ours := []string{
		"EFI/ACME/releases/1/vmlinuz", "EFI/ACME/recovery/initrd", "loader/entries/acme-normal+2-1.conf", "loader/entries/acme-recovery.conf",
	}
	files := map[string]string{}
	for _, name := range append(ours, theirs...) {
		files[name] = ""
	}
	root := fixtures.WriteFiles(t, files)
	m := &machine{Release: &product.Release{Name: "Acme"}}
	fixtures.Check(t, m.clearESP(root))
	left := fixtures.Judge(t, "sh", "-c", `find "$0" -type f -printf '%P\n' | LC_ALL=C sort`, root)
	if left != strings.Join(theirs, "\n")+"\n" {
		t.Errorf("the ESP has\n%s", left)
	}
}
