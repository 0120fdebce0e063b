package fat

import (
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf16"

	"golang.org/x/text/encoding/charmap"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Is reports whether c starts like a FAT volume, which has no magic number.
func Is(c tree.Content) bool {
	const shortJump, nearJump, maxTables = 0xEB, 0xE9, 4
	sector := decode.NewSource(c).At(0, minSectorSize)
	b := decode.As[bpb](sector)
	info := sector.From(bpbSize)
	if b.FATSectors16 == 0 {
		info = info.From(bpb32Size)
	}
	typeName := decode.As[volumeInfo](info).Type
	isMarked := b.Jump[0] == shortJump || b.Jump[0] == nearJump || string(typeName[:3]) == "FAT"
	return isMarked && b.hasValidUnits() && b.ReservedSectors > 0 && b.FATs > 0 && b.FATs <= maxTables && b.Media >= mediaRemovable
}

type reader struct {
	*decode.Source
	kind                   Type
	table                  decode.Buf
	tables                 []int64 // where its copies are
	clusterSize, dataStart int64
	clusterEnd             int64      // the number after the last
	fixedRoot              tree.Range // of FAT12 and FAT16
	rootCluster, info      int64      // of FAT32; the second is the offset of its FSInfo
	serial                 uint32

	label   string
	entries map[int64]shortEntry // by a number that stands in for an inode's
}

func newReader(c tree.Content) (*reader, error) {
	r := &reader{Source: decode.NewSource(c), entries: map[int64]shortEntry{}}
	sector := r.At(0, 512)
	b, rest := decode.As[bpb](sector), sector.From(36)
	unit, fatSize := int64(b.SectorSize), int64(b.FATSectors16)
	if fatSize == 0 {
		b32 := decode.As[bpb32](rest)
		r.kind, fatSize, r.rootCluster, rest = FAT32, int64(b32.FATSectors), int64(b32.RootCluster), rest.From(28)
		r.info = int64(b32.InfoSector) * unit
	}
	for i := range int64(b.FATs) {
		r.tables = append(r.tables, (int64(b.ReservedSectors)+i*fatSize)*unit)
	}
	r.table, r.serial = r.At(int64(b.ReservedSectors)*unit, fatSize*unit), decode.As[volumeInfo](rest).Serial
	r.fixedRoot = tree.Range{Offset: (int64(b.ReservedSectors) + int64(b.FATs)*fatSize) * unit, Length: int64(b.RootEntries) * entrySize}
	r.clusterSize, r.dataStart = int64(b.SectorsPerCluster)*unit, (r.fixedRoot.End()+unit-1)&^(unit-1)
	if r.clusterSize == 0 {
		return nil, decode.ErrShort
	}
	clusters := (max(int64(b.Sectors16), int64(b.Sectors32))*unit - r.dataStart) / r.clusterSize
	if _, most := FAT12.clusterRange(); r.kind != FAT32 {
		if r.kind = FAT16; clusters <= most {
			r.kind = FAT12
		}
	}
	r.clusterEnd = min(firstCluster+clusters, int64(len(r.table))*8/int64(r.kind))
	return r, nil
}

// Read reads a volume for which Is holds.
func Read(c tree.Content) (decode.Volume, error) {
	r, err := newReader(c)
	if err != nil {
		return decode.Volume{}, err
	}
	r.entries[r.rootCluster] = shortEntry{Attributes: attrDirectory}
	t := decode.Inodes{Source: r.Source, Read: r.inode}.Tree(r.rootCluster)
	return decode.Volume{Format: fmt.Sprint("fat", int(r.kind)), UUID: fmt.Sprintf("%04X-%04X", r.serial>>16, r.serial&0xFFFF), Label: r.label, Tree: t}, r.Err
}

func (r *reader) mask() int64 { return 1<<min(r.kind, 28) - 1 }

// link returns a cluster's entry in the table.
func (r *reader) link(cluster int64) int64 {
	bit := cluster * int64(r.kind)
	return r.table.U64(int(bit/8)) >> (bit % 8) & r.mask()
}

func (r *reader) offset(cluster int64) int64 {
	return r.dataStart + (cluster-firstCluster)*r.clusterSize
}

// next returns the cluster that follows, or 0 at the end of a chain.
func (r *reader) next(cluster int64) int64 {
	if next := r.link(cluster); next < r.mask()-8 {
		return next
	}
	return 0
}

// chain returns the first size bytes of a chain, or all of it if it is shorter.
func (r *reader) chain(cluster, size int64) *layout.Image {
	var runs []tree.Range
	var length int64
	for ; cluster >= firstCluster && length < size && r.Err == nil; cluster, length = r.next(cluster), length+r.clusterSize {
		r.Spend(2)
		if at, last := r.offset(cluster), len(runs)-1; last >= 0 && runs[last].End() == at {
			runs[last].Length += r.clusterSize
		} else {
			runs = append(runs, tree.Range{Offset: at, Length: r.clusterSize})
		}
	}
	file, at := layout.New(min(size, length)), int64(0)
	for _, run := range runs {
		r.Map(file, at, run.Offset, run.Length)
		at += run.Length
	}
	return file
}

func (r *reader) cluster(e shortEntry) int64 {
	if r.kind != FAT32 {
		return int64(e.Cluster)
	}
	return int64(e.ClusterHi)<<16 | int64(e.Cluster)
}

// inode takes a directory's first cluster, or the negative number that list gave a file.
func (r *reader) inode(number int64) (*tree.Node, func(func(string, int64))) {
	e := r.entries[number]
	n := tree.NewDir("")
	if e.Attributes&attrDirectory == 0 {
		// After a power cut a chain may be shorter than its file. It then reads as fsck would leave it.
		n = tree.NewFile(r.chain(r.cluster(e), int64(e.Size)), "")
	}
	if d, t := int(e.WriteDate), int(e.WriteTime); d != 0 {
		n.Time = time.Date(1980+d>>9, time.Month(d>>5&15), d&31, t>>11, t>>5&63, t&31*2, 0, time.UTC).Unix()
	}
	if n.Kind == tree.File {
		return n, nil
	}
	return n, func(add func(string, int64)) {
		note := func(name string, e shortEntry, _ tree.Range) {
			child := int64(-1 - len(r.entries))
			if e.Attributes&attrDirectory != 0 {
				child = r.cluster(e)
			}
			r.entries[child] = e
			add(name, child)
		}
		if number == 0 {
			r.list(r.At(r.fixedRoot.Offset, r.fixedRoot.Length), note)
		} else {
			r.list(r.All(r.chain(number, maxDirEntries*entrySize)), note)
		}
	}
}

// list also gives each entry's place in the listing, with its long name.
func (r *reader) list(listing decode.Buf, add func(name string, e shortEntry, slots tree.Range)) {
	var long []uint16
	var sum uint8
	for at := int64(0); listing.U8(0) != 0; listing, at = listing.From(entrySize), at+entrySize {
		e := decode.As[shortEntry](listing)
		switch {
		case e.Name[0] == deleted:
		case e.Attributes&0x3F == attrLongName:
			part := decode.As[longEntry](listing)
			if part.Order&lastLongEntry != 0 || len(long) > 255 {
				long = nil
			}
			long, sum = slices.Concat(part.Name1[:], part.Name2[:], part.Name3[:], long), part.Checksum
			continue
		case e.Attributes&attrVolumeID != 0:
			r.label = strings.TrimRight(string(e.Name[:]), " ")
		case e.Name[0] != '.':
			name := displayName(e.Name, listing.U8(12))
			if long != nil && sum == e.Name.checksum() {
				name, _, _ = strings.Cut(string(utf16.Decode(long)), "\x00")
			}
			before := int64(len(long) / unitsPerEntry * entrySize)
			add(name, e, tree.Range{Offset: max(at-before, 0), Length: min(before, at) + entrySize})
		}
		long = nil
	}
}

// displayName takes the byte in which Windows and Linux note that a short name is in lower case.
// A volume does not say what its code page is. Linux gives a long name to all that is not ASCII,
// and mtools and dosfstools default to 850, which has all the Latin letters of 437 in the same places.
func displayName(s shortName, caseFlags int) string {
	const lowerStem, lowerExtension, standsForDeleted = 0x08, 0x10, 0x05
	if s[0] == standsForDeleted {
		s[0] = deleted
	}
	part := func(raw []byte, flag int) string {
		text, _ := charmap.CodePage850.NewDecoder().String(strings.TrimRight(string(raw), " ")) // it has every byte
		if caseFlags&flag != 0 {
			return strings.ToLower(text)
		}
		return text
	}
	return strings.TrimSuffix(part(s[:8], lowerStem)+"."+part(s[8:], lowerExtension), ".")
}
