package inspect

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// otherMarks are those of formats that Linux or GRUB knows, and whose superblock is not read here.
var otherMarks = []struct {
	name, magic string
	at          int64
}{
	{"BitLocker", "-FVE-FS-", 3},
	{"JFS", "JFS1", 32768},
	{"ReiserFS", "ReIsEr", 65536 + 52},
	{"NILFS2", "\x34\x34", 1024 + 6},
	{"HFS+", "H+\x00\x04", 1024},
	{"UDF", "BEA01", 32769},
	{"cramfs", "\x45\x3d\xcd\x28", 0},
	{"romfs", "-rom1fs-", 0},
	{"bcache", "\xc6\x85\x73\xf6", 4096 + 24}, // and bcachefs
	{"ZFS", "\x01\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01", 16384},
	{"dm-integrity", "integrt\x00", 0},
	{"Stratis", "!Stra0tis", 512 + 4},
}

// hides returns why a part may have or hold a filesystem whose UUID and label are not known, or "".
func hides(p *Part) string {
	switch format := p.Filesystem.Format; {
	case p.Content == nil || p.Extended:
		return ""
	case format == "crypto_LUKS":
		return fmt.Sprintf("%s is encrypted", p)
	case format == "LVM2_member":
		return fmt.Sprintf("%s holds LVM volumes, which bootproof does not read", p)
	case format == "linux_raid_member":
		return fmt.Sprintf("%s is part of a RAID, which bootproof does not read", p)
	case format != "":
		return ""
	}
	for _, mark := range otherMarks {
		if decode.HasMagic(p.Content, mark.at, mark.magic) {
			return fmt.Sprintf("%s holds %s, which bootproof does not read", p, mark.name)
		}
	}
	if _, err := tree.ReadHead(p.Content, superblockReach); err != nil {
		return fmt.Sprintf("%s could not be read: %v", p, err)
	}
	return ""
}

// superblockReach is how far into a partition any format has its first mark.
const superblockReach = 256 * bytesize.KiB

// isBlank reports whether a part has only zeros where a superblock could be.
func isBlank(p *Part) bool {
	if p.Content == nil {
		return false
	}
	head, err := tree.ReadHead(p.Content, superblockReach)
	return err == nil && tree.IsZero(head)
}

// Where superblocks count their inodes.
const (
	ext4InodesOffset     = 1024
	ext4FreeInodesOffset = 1024 + 0x10
	erofsInodesOffset    = 1024 + 16
	squashfsInodesOffset = 4
	xfsInodesOffset      = 128
)

// hasManyFiles tells a root from a /boot by its superblock alone.
func hasManyFiles(p *Part) bool {
	const many = 2000
	head := decode.NewSource(p.Content).At(0, 2048)
	switch p.Filesystem.Format {
	case "ext4":
		return head.U32(ext4InodesOffset)-head.U32(ext4FreeInodesOffset) > many
	case "erofs":
		return head.U64(erofsInodesOffset) > many
	case "squashfs":
		return head.U32(squashfsInodesOffset) > many
	case "xfs":
		return head != nil && binary.BigEndian.Uint64(head[xfsInodesOffset:]) > many
	}
	return false
}

var errMenuOnly = errors.New("it has many files, and only the menu was asked for")

// filesOf reads a filesystem that the boot needs. If that fails, it says so: as a finding if the cause is damage, else as unchecked.
func (in *inspector) filesOf(p *Part) (Files, error) {
	files, isDamaged, err := in.tryFiles(p)
	if isDamaged {
		in.find(Error, "damaged-filesystem", "%v", err)
	}
	return files, err
}

// tryFiles reads a filesystem that the boot may not need. It notes what it cannot check, and leaves damage for the caller to report.
func (in *inspector) tryFiles(p *Part) (files Files, isDamaged bool, err error) {
	files, err = in.readFiles(p)
	switch {
	case err == nil:
		if caveat := caveatOf(p, files); caveat != "" {
			in.skip("filesystem", "the latest changes, as %s", caveat)
		}
	case p.Content == nil: // there is a finding for that
	case errors.Is(err, decode.ErrUnsupported), errors.Is(err, ErrNoVolume), errors.Is(err, errMenuOnly):
		in.skip("filesystem", "%v", err)
	default:
		isDamaged = true
	}
	return files, isDamaged, err
}

// readFiles reads a filesystem, unless that takes too long for the options.
func (in *inspector) readFiles(p *Part) (Files, error) {
	if in.opts.MenuOnly && p.Content != nil && hasManyFiles(p) {
		return Files{}, fmt.Errorf("%s: %w", p, errMenuOnly)
	}
	return p.Files()
}

// caveatOf returns why a file that is missing or wrong proves nothing, or "".
func caveatOf(p *Part, files Files) string {
	if len(files.Caveats) == 0 {
		return ""
	}
	return fmt.Sprintf("on %s %s", p, strings.Join(files.Caveats, ", and "))
}
