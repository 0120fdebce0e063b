package ext4

import (
	"fmt"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// unknownToGRUB are the features that Linux mounts, and for which GRUB says "unknown filesystem".
var unknownToGRUB = []struct {
	name string
	flag uint32
}{
	{"inline_data", incompatInlineData},
	{"ea_inode", incompatEAInode},
	{"casefold", incompatCasefold},
}

// GRUBRefusal returns why GRUB does not mount an ext4 filesystem, or "".
func GRUBRefusal(c tree.Content) string {
	const superblockSize = 1024
	super := decode.As[superblock](decode.NewSource(c).At(superblockOffset, superblockSize))
	for _, feature := range unknownToGRUB {
		if super.Incompat&feature.flag != 0 {
			return fmt.Sprintf("it does not know the ext4 feature %s; keep /boot on a filesystem without that", feature.name)
		}
	}
	return ""
}
