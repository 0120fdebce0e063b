package tarfile

import (
	"bytes"
	"math"
	"strconv"

	"github.com/bootproof/bootproof/internal/decode"
)

const blockSize = 512

// A field is a place in a header block.
type field struct{ offset, size int }

// The fields of a ustar header. Those from magicField on are missing in the v7 format.
var (
	nameField     = field{0, 100}
	modeField     = field{100, 8}
	uidField      = field{108, 8}
	gidField      = field{116, 8}
	sizeField     = field{124, 12}
	timeField     = field{136, 12}
	checksumField = field{148, 8}
	typeField     = field{156, 1}
	linkField     = field{157, 100}
	magicField    = field{257, 6}
	userField     = field{265, 32}
	groupField    = field{297, 32}
	majorField    = field{329, 8}
	minorField    = field{337, 8}
	prefixField   = field{345, 155}

	// gnuAccessTimeField lies where ustar has its prefix.
	gnuAccessTimeField = field{345, 12}
	gnuChangeTimeField = field{357, 12}
)

const (
	ustarMagic = "ustar"
	gnuMagic   = "ustar "
)

// The type flags.
const (
	flagOldFile     = 0
	flagFile        = '0'
	flagHardLink    = '1'
	flagSymlink     = '2'
	flagCharDevice  = '3'
	flagBlockDevice = '4'
	flagDir         = '5'
	flagFIFO        = '6'
	flagContiguous  = '7'

	flagExtended        = 'x'
	flagGlobal          = 'g'
	flagSolarisExtended = 'X'
	flagSolarisACL      = 'A'

	flagDumpDir     = 'D'
	flagLongLink    = 'K'
	flagLongName    = 'L'
	flagMultiVolume = 'M'
	flagSparse      = 'S'
	flagVolumeLabel = 'V'
)

// A block is 512 bytes of an archive.
type block []byte

func (b block) bytes(f field) []byte { return b[f.offset : f.offset+f.size] }

func (b block) text(f field) string { return decode.Buf(b).Text(f.offset, f.size) }

func (b block) flag() byte { return b[typeField.offset] }

// number reads a field in octal, or in base 256 if its top bit is set. An empty one is zero.
func (b block) number(f field) (n int64, ok bool) {
	const isBinary = 0x80
	raw := b.bytes(f)
	if raw[0]&isBinary != 0 {
		return base256(raw)
	}
	digits := bytes.TrimLeft(raw, " \x00")
	if end := bytes.IndexAny(digits, " \x00"); end >= 0 {
		digits = digits[:end]
	}
	if len(digits) == 0 {
		return 0, true
	}
	unsigned, err := strconv.ParseUint(string(digits), 8, 63)
	return int64(unsigned), err == nil
}

// base256 reads a big-endian number in two's complement, whose first bit is no part of it.
func base256(raw []byte) (n int64, ok bool) {
	n = int64(int8(raw[0]<<1) >> 1)
	for _, digit := range raw[1:] {
		if n > math.MaxInt64>>8 || n < math.MinInt64>>8 {
			return 0, false
		}
		n = n<<8 | int64(digit)
	}
	return n, true
}

// isHeader checks the checksum. Some old programs added up signed bytes.
func (b block) isHeader() bool {
	if len(b) < blockSize {
		return false
	}
	var unsigned, signed int64
	for i, c := range b {
		if i >= checksumField.offset && i < checksumField.offset+checksumField.size {
			c = ' '
		}
		unsigned += int64(c)
		signed += int64(int8(c))
	}
	sum, ok := b.number(checksumField)
	return ok && (sum == unsigned || sum == signed)
}

// name joins the prefix and the name.
func (b block) name() string {
	prefix := b.text(prefixField)
	if prefix == "" || !b.hasPrefix() {
		return b.text(nameField)
	}
	return prefix + "/" + b.text(nameField)
}

func (b block) hasPrefix() bool {
	if b.text(magicField) != gnuMagic {
		return b.text(magicField) == ustarMagic
	}
	// Go before 1.8, and so early Docker, wrote a prefix over the times of GNU headers.
	_, hasAccessTime := b.number(gnuAccessTimeField)
	_, hasChangeTime := b.number(gnuChangeTimeField)
	return !hasAccessTime || !hasChangeTime
}
