package iso9660

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Options describe the volume around the tree.
type Options struct {
	// Label has up to 32 characters of ASCII, and keeps its case. Joliet has the first 16.
	Label string
	// Time is given to every file and to the volume.
	Time time.Time
}

// Plan lays out a volume that does not boot. Rock Ridge holds all of the tree but its xattrs,
// and Joliet the files and directories. Deep directories stay where they are.
func Plan(t *tree.Tree, opts Options) (*layout.Image, error) {
	const descriptors = 3
	// leastSize is past what readers take in at once to tell the format.
	const leastSize = 64 << 10

	notASCII := func(c rune) bool { return c < ' ' || c > '~' }
	if len(opts.Label) > maxLabel || strings.ContainsFunc(opts.Label, notASCII) {
		return nil, fmt.Errorf("label %q: iso9660 allows %d characters of ASCII", opts.Label, maxLabel)
	}
	p := &planner{Options: opts, links: t.Links(), offsets: map[*tree.Node]int64{}, end: firstDescriptor + descriptors*sectorSize}
	plain := &hierarchy{planner: p, name: plainName, rockRidge: true}
	joliet := &hierarchy{planner: p, name: jolietName}
	for _, h := range []*hierarchy{plain, joliet} {
		if err := h.place(t.Root); err != nil {
			return nil, err
		}
	}
	// What has no content still names a sector, which no file may share.
	p.empty = p.allocate(sectorSize)
	files := p.placeFiles(t)
	size := max(p.end, leastSize)
	if size/sectorSize > math.MaxUint32 {
		return nil, fmt.Errorf("the content needs %s; the limit for iso9660 is 8 TiB", bytesize.Format(size))
	}

	image := layout.New(size)
	image.Put(firstDescriptor, plain.write(image).primary())
	image.Put(firstDescriptor+sectorSize, joliet.write(image).joliet())
	image.Put(firstDescriptor+2*sectorSize, descriptor(terminator))
	for _, n := range files {
		content, err := layout.Of(n.Content)
		if err != nil {
			return nil, err
		}
		image.Copy(p.offsets[n], content, tree.Whole(content))
	}
	return image, nil
}

// A planner has what the two hierarchies share.
type planner struct {
	Options
	links   map[*tree.Node]int
	offsets map[*tree.Node]int64 // of the files that have content
	empty   int64                // the offset of all others
	end     int64
}

// allocate returns the offset of new sectors for size bytes.
func (p *planner) allocate(size int64) int64 {
	offset := p.end
	p.end += bytesize.RoundUp(size, sectorSize)
	return offset
}

func (p *planner) placeFiles(t *tree.Tree) (files []*tree.Node) {
	for _, n := range t.All() {
		if n.Kind == tree.File && n.Content.Size() > 0 && p.offsets[n] == 0 {
			p.offsets[n] = p.allocate(n.Content.Size())
			files = append(files, n)
		}
	}
	return files
}

func (p *planner) mtime(n *tree.Node) time.Time { return time.Unix(n.Mtime(p.Time.Unix()), 0) }

// A hierarchy is the directories and path tables that one volume descriptor leads to.
type hierarchy struct {
	*planner
	name      namer
	rockRidge bool

	directories    []*directory // in the order of the path table
	extents        map[*tree.Node]tree.Range
	tableL, tableM int64 // offsets
}

type directory struct {
	namedEntry
	parent  int // its index among the directories
	entries []namedEntry
}

// place gives the path tables and each directory their sectors. No record's length depends on what it points to.
func (h *hierarchy) place(root *tree.Node) error {
	h.directories = []*directory{{namedEntry: namedEntry{tree.Entry{Node: root}, selfName}}}
	for i := 0; i < len(h.directories); i++ {
		d := h.directories[i]
		if d.parent >= math.MaxUint16 {
			return fmt.Errorf("the tree has too many directories for iso9660, which can number %d", math.MaxUint16)
		}
		d.entries = assignNames(slices.DeleteFunc(d.Entries(), h.leavesOut), h.name)
		for _, e := range d.entries {
			if e.Kind == tree.Dir {
				h.directories = append(h.directories, &directory{namedEntry: e, parent: i})
			}
		}
	}
	tableSize := int64(len(h.pathTable(le)))
	h.tableL = h.allocate(tableSize)
	h.tableM = h.allocate(tableSize)
	h.extents = map[*tree.Node]tree.Range{}
	for _, d := range h.directories {
		records, continued := h.encodeDirectory(d)
		size := bytesize.RoundUp(int64(len(records)), sectorSize)
		h.extents[d.Node] = tree.Range{Offset: h.allocate(size + int64(len(continued))), Length: size}
	}
	return nil
}

func (h *hierarchy) leavesOut(e tree.Entry) bool {
	return !h.rockRidge && e.Kind != tree.File && e.Kind != tree.Dir
}

// write puts the hierarchy in the image, and returns what its descriptor has to say.
func (h *hierarchy) write(image *layout.Image) volume {
	for _, d := range h.directories {
		records, continued := h.encodeDirectory(d)
		image.Put(h.extents[d.Node].Offset, records)
		image.Put(h.extents[d.Node].End(), continued)
	}
	table := h.pathTable(le)
	image.Put(h.tableL, table)
	image.Put(h.tableM, h.pathTable(be))
	return volume{
		label:     h.Label,
		time:      h.Time,
		sectors:   image.Size() / sectorSize,
		root:      encodeRecord(selfName, h.extents[h.directories[0].Node], flagDirectory, h.Time, nil),
		tableSize: int64(len(table)),
		tableL:    h.tableL / sectorSize,
		tableM:    h.tableM / sectorSize,
	}
}

func (h *hierarchy) pathTable(order binary.AppendByteOrder) (table []byte) {
	for _, d := range h.directories {
		table = appendPathRecord(table, order, d.id, h.extents[d.Node].Offset/sectorSize, d.parent+1)
	}
	return table
}

// encodeDirectory returns a directory's records, and the continuation areas that start in the sector after them.
func (h *hierarchy) encodeDirectory(d *directory) (records, continued []byte) {
	overflow := continuations{offset: h.extents[d.Node].End()}
	dots := []namedEntry{
		{tree.Entry{Node: d.Node}, selfName},
		{tree.Entry{Node: h.directories[d.parent].Node}, parentName},
	}
	for _, e := range append(dots, d.entries...) {
		rest, flags := h.extent(e.Node)
		for more := true; more; {
			part, partFlags := rest, flags
			more = rest.Length > maxExtent
			if more {
				part.Length, partFlags = maxExtent, flags|flagMultiExtent
			}
			systemUse := overflow.fit(h.systemEntries(e), maxRecord-recordSize(e.id))
			record := encodeRecord(e.id, part, partFlags, h.mtime(e.Node), systemUse)
			records = append(makeRoom(records, len(record)), record...)
			rest = tree.Range{Offset: part.End(), Length: rest.Length - part.Length}
		}
	}
	return records, overflow.areas
}

// extent returns where a node's content is, and the flags of its record.
func (h *hierarchy) extent(n *tree.Node) (tree.Range, byte) {
	switch {
	case n.Kind == tree.Dir:
		return h.extents[n], flagDirectory
	case n.Kind == tree.File && n.Content.Size() > 0:
		return tree.Range{Offset: h.offsets[n], Length: n.Content.Size()}, 0
	}
	return tree.Range{Offset: h.empty}, 0
}

// systemEntries returns what Rock Ridge adds to a record.
func (h *hierarchy) systemEntries(e namedEntry) [][]byte {
	if !h.rockRidge {
		return nil
	}
	entries := nodeEntries(e.Node, h.links[e.Node], h.mtime(e.Node))
	switch {
	case e.Name != "":
		return append(nameEntries(e.Name), entries...)
	case e.id == selfName && e.Node == h.directories[0].Node:
		return slices.Concat([][]byte{sharingEntry()}, entries, [][]byte{extensionEntry()})
	}
	return entries
}
