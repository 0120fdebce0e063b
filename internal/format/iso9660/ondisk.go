package iso9660

import (
	"encoding/binary"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/tree"
)

const (
	maxLabel = 32
	// maxExtent is the most that one record describes. A larger file has several.
	maxExtent = 1<<32 - sectorSize

	// The names of "." and "..".
	selfName   = "\x00"
	parentName = "\x01"
)

// The fields of a volume descriptor.
const (
	systemAt     = 8
	labelAt      = 40
	sectorsAt    = 80
	escapesAt    = 88
	setSizeAt    = 120
	tableLAt     = 140
	tableMAt     = 148
	publishersAt = 190
	datesAt      = 813
)

var (
	le, be     = binary.LittleEndian, binary.BigEndian
	notInNames = regexp.MustCompile(`[^A-Z0-9_]`)
)

// identifier returns text in the characters that plain names may have.
func identifier(text string, length int) string {
	return fmt.Sprintf("%.*s", length, notInNames.ReplaceAllString(strings.ToUpper(text), "_"))
}

// both32 and both16 return a number in both byte orders.
func both32(n int64) []byte { return be.AppendUint32(le.AppendUint32(nil, uint32(n)), uint32(n)) }
func both16(n int) []byte   { return be.AppendUint16(le.AppendUint16(nil, uint16(n)), uint16(n)) }

func descriptor(kind byte) []byte {
	d := make([]byte, sectorSize)
	copy(d, string([]byte{kind})+magic+"\x01")
	return d
}

// A volume is what a volume descriptor says.
type volume struct {
	label   string
	time    time.Time
	sectors int64
	root    []byte // the record of the root directory

	tableSize      int64 // of a path table, in bytes
	tableL, tableM int64 // the sectors of the path tables in each byte order
}

// primary returns the primary volume descriptor.
func (v volume) primary() []byte {
	return v.encode(primary, func(text string) string { return text })
}

// joliet returns the supplementary volume descriptor that leads to the Joliet names.
func (v volume) joliet() []byte {
	const ucs2Level3 = "%/E"
	d := v.encode(supplementary, func(text string) string { return encodeUTF16([]rune(text)) })
	copy(d[escapesAt:], ucs2Level3)
	return d
}

func (v volume) encode(kind byte, encodeText func(string) string) []byte {
	const fileStructureVersion = "\x01"
	d := descriptor(kind)
	blanks := strings.Repeat(" ", datesAt-publishersAt)
	copy(d[systemAt:labelAt], encodeText(blanks))
	copy(d[labelAt:labelAt+maxLabel], encodeText(v.label+blanks))
	copy(d[sectorsAt:], both32(v.sectors))
	copy(d[setSizeAt:], slices.Concat(both16(1), both16(1), both16(sectorSize), both32(v.tableSize)))
	le.PutUint32(d[tableLAt:], uint32(v.tableL))
	be.PutUint32(d[tableMAt:], uint32(v.tableM))
	copy(d[rootRecordOffset:], v.root)
	copy(d[publishersAt:datesAt], encodeText(blanks))
	made := v.time.UTC().Format("20060102150405") + "00\x00"
	never := strings.Repeat("0", 16) + "\x00"
	copy(d[datesAt:], made+made+never+never+fileStructureVersion)
	return d
}

// encodeTime is the inverse of shortTime.
func encodeTime(t time.Time) []byte {
	t = t.UTC()
	return []byte{byte(t.Year() - 1900), byte(t.Month()), byte(t.Day()), byte(t.Hour()), byte(t.Minute()), byte(t.Second()), 0}
}

// recordSize returns the length of a directory record without its System Use area.
func recordSize(name string) int { return recordHeaderSize + (len(name) | 1) }

// encodeRecord returns a directory record.
func encodeRecord(name string, extent tree.Range, flags byte, mtime time.Time, systemUse []byte) []byte {
	r := slices.Concat(
		[]byte{0, 0}, both32(extent.Offset/sectorSize), both32(extent.Length), encodeTime(mtime),
		[]byte{flags, 0, 0}, both16(1), []byte{byte(len(name))}, []byte(name),
	)
	r = padToEven(append(padToEven(r), systemUse...))
	r[0] = byte(len(r))
	return r
}

// appendPathRecord adds a directory to a path table. Directories are numbered from 1, in the table's order.
func appendPathRecord(table []byte, order binary.AppendByteOrder, name string, sector int64, parent int) []byte {
	table = append(table, byte(len(name)), 0)
	table = order.AppendUint32(table, uint32(sector))
	table = order.AppendUint16(table, uint16(parent))
	return padToEven(append(table, name...))
}

func padToEven(b []byte) []byte { return append(b, make([]byte, len(b)%2)...) }

// makeRoom pads b to the end of its sector if length more bytes would cross into the next.
func makeRoom(b []byte, length int) []byte {
	if used := len(b) % sectorSize; used > 0 && used+length > sectorSize {
		return append(b, make([]byte, sectorSize-used)...)
	}
	return b
}
