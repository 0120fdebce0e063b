package partition

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

// summary returns a table's scheme, the numbers of its partitions and the kinds of its remarks.
func summary(t Table) string {
	words := []string{string(t.Scheme)}
	for _, e := range t.Entries {
		words = append(words, fmt.Sprint(e.Number))
	}
	for _, r := range t.Remarks {
		words = append(words, string(r.Kind))
	}
	return strings.TrimSpace(strings.Join(words, " "))
}

func TestGPTCountsOnlyWhereFirmwareOrLinuxUsesIt(t *testing.T) {
	// Each script changes a disk whose GPT has partition 7.
	const prelude = `disk=$0
		put() { dd of="$disk" bs=1 seek="$1" conv=notrunc status=none; }
		other() { truncate -r "$disk" "$disk.other"; printf "$1" | sfdisk -q --no-tell-kernel "$disk.other"; }
		mbr() { other "label: dos\n$1"; head -c 512 "$disk.other" | put 0; }
		oldBackup() { other 'label: gpt\n,1M\n'; tail -c 16896 "$disk.other" | put $(($(stat -c %s "$disk") - 16896)); }
	`
	for name, c := range map[string]struct {
		script, want string
		damage       Damage
		// blkid is the scheme that libblkid finds, where that follows Linux.
		blkid string
	}{
		"sound":                       {"true", "gpt 7", "", "gpt"},
		"live MBR":                    {`mbr '2048,1M\n,,7\n'`, "mbr 1 2 unused-gpt", "", "dos"},
		"live MBR over only a backup": {`mbr '2048,1M\n'; printf junk | put 512`, "mbr 1 unused-gpt", "", "dos"},
		"empty MBR":                   {"mbr ''", "unused-gpt", "", ""},
		"no MBR":                      {"head -c 512 /dev/zero | put 0", "unused-gpt", "", ""},
		"hybrid":                      {`sgdisk -h 7 "$disk"`, "gpt 7", "", "gpt"},
		"hybrid with the guard last":  {`mbr '2048,2M\n1,2047,ee\n'`, "gpt 7", "", "gpt"},
		"hybrid that differs":         {`mbr '1,2047,ee\n8192,1M\n'`, "gpt 7 hybrid-mbr", "", "gpt"},
		"guard in the wrong place":    {`mbr '2,2046,ee\n8192,1M\n'`, "mbr 2 unused-gpt", onlyHybridMBR, ""},
		"no boot signature":           {"printf xx | put 510", "gpt 7", noBootSignature, ""},
		"damaged primary":             {"printf junk | put 530", "gpt 7", PrimaryDamaged, ""},
		"stale backup":                {"oldBackup", "gpt 7 stale-backup-gpt", "", "gpt"},
		"copied onto a used disk":     {`truncate -s 16M "$disk"; oldBackup`, "gpt 7", BackupMisplaced, "gpt"},
		"cut short":                   {`truncate -s 6M "$disk"`, "gpt 7", forLargerDisk, ""},
	} {
		t.Run(name, func(t *testing.T) {
			path := sfdisk(t, 8<<20, "label: gpt\nx7: start=2048, size=4096\n")
			fixtures.Judge(t, "sh", "-ec", prelude+c.script, path)
			table, err := Read(fixtures.Open(t, path))
			if got := summary(table); got != c.want || table.Damage != c.damage || (err != nil) != (table.Scheme == "") {
				t.Errorf("got %q with the damage %q and the error %v; want %q with %q", got, table.Damage, err, c.want, c.damage)
			}
			if c.blkid != "" {
				fixtures.WantText(t, fixtures.Judge(t, "blkid", "-p", "-o", "value", "-s", "PTTYPE", path), c.blkid)
			}
		})
	}
}

func TestExtendRefusesSpaceThatIsInUse(t *testing.T) {
	disk := fixtures.Open(t, sfdisk(t, 8<<20, "label: gpt\n2048,4096\n"))
	_, err := Extend(disk, []Entry{{Type: Data, Offset: 2 << 20, Size: 2 << 20}})
	fixtures.WantError(t, err, "not free")
}
