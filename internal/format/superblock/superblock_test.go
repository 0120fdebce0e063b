package superblock

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

func wantWhatBlkidFinds(t *testing.T, image string) {
	t.Helper()
	tag := func(name string) string {
		return strings.TrimSuffix(fixtures.Judge(t, "blkid", "-p", "-o", "value", "-s", name, image), "\n")
	}
	want := Filesystem{Format: tag("TYPE"), UUID: tag("UUID"), Label: tag("LABEL")}
	switch want.Format {
	case "ext2", "ext3":
		want.Format, want.Variant = "ext4", want.Format
	case "vfat":
		want.Format = strings.ToLower(tag("VERSION"))
	}
	if got := Probe(fixtures.Open(t, image)); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestFindsWhatBlkidFinds(t *testing.T) {
	const luks = "echo key | cryptsetup luksFormat -q --pbkdf pbkdf2 --pbkdf-force-iterations 1000"
	for _, command := range []string{
		"truncate -s 4M image; mke2fs -t ext2 -L 'sixteen letters!' image",
		"truncate -s 4M image; mke2fs -t ext3 -U clear image",
		"truncate -s 4M image; mke2fs -t ext4 -O ^has_journal image",
		"mkfs.xfs -L 'twelve bytes' -d file,size=300m,name=image",
		"mkfs.fat -C -n 'MY ESP' image 1440",
		"truncate -s 4M image; mkfs.exfat -L 'Données' image",
		"truncate -s 2M image; mkntfs -F -Q -L 'Données' image",
		"truncate -s 8M image; mkntfs -F -Q -c 131072 -L large image",
		"truncate -s 64M image; mkfs.f2fs -l 'Données' image",
		"truncate -s 1M image; mkswap -L swap image",
		"truncate -s 1M image; mkswap -p 65536 image",
		"truncate -s 4M image; " + luks + " --type luks1 image",
		"truncate -s 4M image; " + luks + " --luks2-keyslots-size 512k --label secret image",
		"mkdir files; xorriso -as mkisofs -V 'MY DISC' --modification-date=2020010203040506 -o image files",
		"mkdir files; mkfs.erofs image files",
	} {
		t.Run(command, func(t *testing.T) {
			cmd := fixtures.Command(t, "sh", "-ec", command)
			cmd.Dir = t.TempDir()
			fixtures.Output(t, cmd)
			wantWhatBlkidFinds(t, filepath.Join(cmd.Dir, "image"))
		})
	}
}

const memberSize = 4 << 20

// raidMember has md's superblock of a major version at an offset. mdadm would need a block device.
func raidMember(version uint32, at int) []byte {
	const minorVersionAt, ownSectorAt, checksumAt, summed = 8, 144, 216, 256
	le, image := binary.LittleEndian, make([]byte, memberSize)
	super := image[at:]
	copy(super, raidMagic)
	le.PutUint32(super[raidVersionAt:], version)
	copy(super[16:], "the array's UUIDhost:name")
	if version == 0 {
		super[minorVersionAt] = 90
		clear(super[24:48])
		copy(super[52:], "rest of UUID")
		return image
	}
	le.PutUint64(super[ownSectorAt:], uint64(at/512))
	var sum uint64
	for i := 0; i < summed; i += 4 {
		sum += uint64(le.Uint32(super[i:]))
	}
	le.PutUint32(super[checksumAt:], uint32(sum+sum>>32))
	return image
}

func TestFindsRAIDAtEachOffset(t *testing.T) {
	members := [][]byte{raidMember(1, 0), raidMember(1, 4096), raidMember(1, memberSize-8192), raidMember(0, memberSize-65536)}
	for _, member := range members {
		image := filepath.Join(t.TempDir(), "image")
		fixtures.Check(t, os.WriteFile(image, member, 0o600))
		wantWhatBlkidFinds(t, image)

		disk := append(make(tree.Bytes, 1<<20), member...)
		copy(disk[510:], "\x55\xaa")
		if got := Probe(disk); got.Format != "" {
			t.Errorf("a disk whose last partition is a member is %+v", got)
		}
	}
}

func FuzzProbe(f *testing.F) {
	for i := range signatures {
		f.Add(uint8(i), []byte(fixtures.Noise(1, 200)))
	}
	f.Fuzz(func(t *testing.T, choice uint8, super []byte) {
		s, image := signatures[int(choice)%len(signatures)], make(decode.Buf, 128<<10)
		copy(image[s.start:], super)
		copy(image[s.start+s.magicAt:], s.magic)
		if Format(tree.Bytes(image)) == "" {
			t.Errorf("the magic number of %s is not found", s.format)
		}
	})
}
