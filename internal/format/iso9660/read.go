// Package iso9660 reads and writes ISO images with Rock Ridge and Joliet, and makes a partitioned disk into one that boots.
package iso9660

import (
	"slices"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// The names here are those of ECMA-119.
const (
	sectorSize      = 2048
	firstDescriptor = 16 * sectorSize
	magic           = "CD001"

	elTorito    = "EL TORITO SPECIFICATION"
	platformEFI = 0xEF

	bootRecord    = 0
	primary       = 1
	supplementary = 2
	terminator    = 255

	rootRecordOffset = 156
	recordHeaderSize = 33
	recordTimeAt     = 18
	flagDirectory    = 0x02
	flagAssociated   = 0x04
	flagMultiExtent  = 0x80
)

// Is reports whether c starts like an ISO image.
func Is(c tree.Content) bool { return decode.HasMagic(c, firstDescriptor+1, magic) }

// Read reads an image by its Rock Ridge names, else its Joliet ones, else the plain ones.
func Read(c tree.Content) (decode.Volume, error) {
	r := &reader{Source: decode.NewSource(c), records: map[int64]*record{}}
	var main, joliet decode.Buf
	for at := int64(firstDescriptor); r.Err == nil; at += sectorSize {
		d := r.At(at, sectorSize)
		if d.U8(0) == terminator || string(d.Cut(1, len(magic))) != magic {
			break
		}
		if d.U8(0) == primary && main == nil {
			main = d
		} else if d.U8(0) == supplementary && d.Text(88, 2) == "%/" {
			joliet = d
		}
	}
	if main.U16(128) != sectorSize {
		r.Damaged("it has no primary volume descriptor")
	}
	if main.U32(80)*sectorSize > c.Size() {
		r.Fail(decode.ErrShort)
	}
	root := r.self(main.U32(rootRecordOffset + 2))
	if r.rockRidge = root.systemUse().Text(0, 2) == "SP"; !r.rockRidge && joliet != nil {
		root, r.joliet = r.self(joliet.U32(rootRecordOffset+2)), true
	}
	r.parse(root)
	r.skip = root.systemUse().U8(6)
	t := decode.Inodes{Source: r.Source, Read: r.inode}.Tree(r.number(root))
	return decode.Volume{Format: "iso9660", Label: strings.TrimSpace(main.Text(40, 32)), Tree: t}, r.Err
}

type reader struct {
	*decode.Source
	rockRidge, joliet bool
	skip              int // bytes at the start of each System Use area
	records           map[int64]*record
	unpacker          decode.Unpacker
}

// A record is a directory record, with the extents of those that continue it.
type record struct {
	decode.Buf
	extents []tree.Range

	name      string
	node      tree.Node
	links     int64
	relocated bool
	zisofs    decode.Buf // its ZF entry, if it is compressed
}

func (rec *record) extent() tree.Range {
	return tree.Range{Offset: (rec.U32(2) + int64(rec.U8(1))) * sectorSize, Length: rec.U32(10)}
}

func (rec *record) systemUse() decode.Buf { return rec.From(recordHeaderSize + (rec.U8(32) | 1)) }

// self returns the "." record of the directory in a sector.
func (r *reader) self(sector int64) *record {
	b := r.At(sector*sectorSize, sectorSize)
	rec := &record{Buf: b.Cut(0, b.U8(0))}
	rec.extents = []tree.Range{rec.extent()}
	return rec
}

// number makes up an inode number. Directories and hard links are known by where their content is.
func (r *reader) number(rec *record) int64 {
	number := int64(-1 - len(r.records))
	if first := rec.extents[0]; rec.node.Kind == tree.Dir || rec.node.Kind == tree.File && rec.links > 1 && first.Length > 0 {
		number = first.Offset
	}
	if r.records[number] == nil {
		r.records[number] = rec
	}
	return number
}

func (r *reader) parse(rec *record) {
	rec.name = string(rec.Cut(recordHeaderSize, rec.U8(32)))
	if r.joliet {
		rec.name, _ = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder().String(rec.name) // it replaces what is wrong
	}
	if rec.node = (tree.Node{Kind: tree.Dir, Perm: 0o755}); rec.U8(25)&flagDirectory == 0 {
		rec.node = tree.Node{Kind: tree.File, Perm: 0o644}
		if rec.name = strings.TrimSuffix(rec.name, ";1"); !r.joliet {
			rec.name = strings.TrimSuffix(rec.name, ".")
		}
	}
	rec.node.Time = shortTime(rec.From(recordTimeAt))
	if r.rockRidge {
		r.parseRockRidge(rec)
	}
}

// shortTime reads a date and a time in 7 bytes. The last is the zone, in quarters of an hour.
func shortTime(b decode.Buf) int64 {
	zone := time.FixedZone("", int(int8(b.U8(6)))*15*60)
	return time.Date(1900+b.U8(0), time.Month(b.U8(1)), b.U8(2), b.U8(3), b.U8(4), b.U8(5), 0, zone).Unix()
}

// setTime takes the mtime from a TF entry. The record's own time may be that of the image.
func (rec *record) setTime(entry decode.Buf) {
	const flagsAt, hasCreation, hasModification, longForm, timeSize = 4, 0x01, 0x02, 0x80, 7
	flags, times := entry.U8(flagsAt), entry.From(flagsAt+1)
	if flags&hasCreation != 0 {
		times = times.From(timeSize)
	}
	if flags&(hasModification|longForm) == hasModification {
		rec.node.Time = shortTime(times)
	}
}

// parseRockRidge reads the entries of the Rock Ridge Interchange Protocol.
func (r *reader) parseRockRidge(rec *record) {
	var name, target string
	var next decode.Buf
	for area := rec.systemUse().From(r.skip); r.Err == nil; area = area.From(area.U8(2)) {
		if area.U8(2) < 4 || area.Text(0, 2) == "ST" {
			if area, next = next, nil; area.U8(2) < 4 {
				break
			}
		}
		switch e := area.Cut(0, area.U8(2)); e.Text(0, 2) {
		case "CE":
			next = r.At(e.U32(4)*sectorSize+e.U32(12), min(e.U32(20), sectorSize))
		case "NM":
			name += string(e.From(5))
		case "SL":
			target += linkComponents(e.From(5))
		case "PX":
			if !rec.node.SetMode(uint16(e.U32(4))) {
				rec.relocated = true // a socket, which is left out likewise
			}
			rec.links, rec.node.UID, rec.node.GID = e.U32(12), uint32(e.U32(20)), uint32(e.U32(28))
		case "PN":
			if rec.node.Major, rec.node.Minor = uint32(e.U32(4)), uint32(e.U32(12)); rec.node.Major == 0 {
				rec.node.SetDevice(rec.node.Minor)
			}
		case "CL":
			rec.extents = r.self(e.U32(4)).extents
		case "RE":
			rec.relocated = true
		case "ZF", "Z2":
			rec.zisofs = e
		case "TF":
			rec.setTime(e)
		}
	}
	if name != "" {
		rec.name = name
	}
	if rec.node.Target = target; len(target) > 1 {
		rec.node.Target = strings.TrimSuffix(target, "/")
	}
}

// linkComponents returns a part of a link's target. Each whole component ends with a slash.
func linkComponents(b decode.Buf) (target string) {
	const continues, current, parent = 1, 2, 4
	for ; len(b) > 0; b = b.From(2 + b.U8(1)) {
		target += map[int]string{current: ".", parent: ".."}[b.U8(0)&(current|parent)] + string(b.Cut(2, b.U8(1)))
		if b.U8(0)&continues == 0 {
			target += "/"
		}
	}
	return target
}

func (r *reader) inode(number int64) (*tree.Node, func(func(string, int64))) {
	rec := r.records[number]
	var size int64
	for _, e := range rec.extents {
		size += e.Length
	}
	body, at := layout.New(size), int64(0)
	for _, e := range rec.extents {
		r.Map(body, at, e.Offset, e.Length)
		at += e.Length
	}
	if rec.node.Kind == tree.Dir {
		return &rec.node, func(add func(string, int64)) { r.list(r.All(body), add) }
	}
	if rec.node.Kind == tree.File {
		rec.node.Content = body
		if rec.zisofs != nil {
			rec.node.Content = r.expand(body, rec.zisofs)
		}
	}
	return &rec.node, nil
}

func (r *reader) list(listing decode.Buf, add func(string, int64)) {
	var extents []tree.Range
	for at := 0; at < len(listing); {
		rec := &record{Buf: listing.Cut(at, listing.U8(at))}
		if len(rec.Buf) == 0 {
			at += sectorSize - at%sectorSize // no record crosses into the next sector
			continue
		}
		at += len(rec.Buf)
		if extents = append(extents, rec.extent()); rec.U8(25)&flagMultiExtent != 0 {
			continue
		}
		rec.extents, extents = extents, nil
		if isDot := rec.U8(32) == 1 && rec.U8(recordHeaderSize) <= 1; isDot || rec.U8(25)&flagAssociated != 0 {
			continue
		}
		if r.parse(rec); !rec.relocated {
			add(rec.name, r.number(rec))
		}
	}
}

// BootImage returns where the FAT starts that El Torito names for UEFI, or 0.
func BootImage(c tree.Content) int64 {
	const entrySize, validation, bootable, header, lastHeader = 32, 1, 0x88, 0x90, 0x91
	s := decode.NewSource(c)
	record := s.At(firstDescriptor+sectorSize, sectorSize)
	if record.Text(0, 1) != "" || record.Text(7, 32) != elTorito {
		return 0
	}
	platform := 0
	for entry := range slices.Chunk(s.At(record.U32(71)*sectorSize, sectorSize), entrySize) {
		if kind := entry.U8(0); kind == validation || kind == header || kind == lastHeader {
			platform = entry.U8(1)
		} else if kind == bootable && platform == platformEFI {
			return entry.U32(8) * sectorSize
		}
	}
	return 0
}
