package fat

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math"
	"path"
	"slices"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Repair makes a volume whole after a power cut. FAT has no journal, so a cut can keep a change to a folder and lose the
// one to the table that went with it, or the reverse. Linux then gives a cluster to two files, or turns read-only.
type Repair struct {
	// Faults are what would have done harm. Clusters that are merely lost are freed without a word.
	Faults []string

	folders, tables []patch
}

type patch struct {
	at   int64
	data []byte
}

// A Device is what holds a volume.
type Device interface {
	io.WriterAt
	Sync() error
}

// Apply writes nothing to a volume that is whole. The table comes last, so that a second cut frees nothing that is in use.
func (r *Repair) Apply(d Device) (err error) {
	for _, patches := range [][]patch{r.folders, r.tables} {
		for _, p := range patches {
			if err == nil {
				_, err = d.WriteAt(p.data, p.at)
			}
		}
		if err == nil && patches != nil {
			err = d.Sync()
		}
	}
	return err
}

type mender struct {
	*reader
	repair     Repair
	owned      []bool // by cluster
	expendable func(string) bool
	// first and last are the entries that are yet to be seen.
	first, last []placedEntry
	folders     []*folder
}

// A folder is a listing, with the parts of the volume that it was read from.
type folder struct {
	listing decode.Buf
	parts   []tree.Range
}

type placedEntry struct {
	shortEntry
	path  string
	slots decode.Buf // in its folder's listing, so that a change is made there
}

// PlanRepair reads a volume for which Is holds. Where two names have one cluster, one that is expendable gives way.
func PlanRepair(c tree.Content, expendable func(path string) bool) (*Repair, error) {
	r, err := newReader(c)
	if err != nil || r.Err != nil || r.clusterEnd <= firstCluster {
		return nil, cmp.Or(err, decode.ErrShort)
	}
	r.table = slices.Clone(r.table)
	m := &mender{reader: r, owned: make([]bool, r.clusterEnd), expendable: expendable}
	switch {
	case r.kind != FAT32:
		m.open("/", []tree.Range{r.fixedRoot})
	case !m.isFree(r.rootCluster):
		return nil, decode.ErrShort
	default:
		m.open("/", m.claim("/", r.rootCluster, maxDirEntries*entrySize, true))
	}
	for queue := &m.first; len(m.first)+len(m.last) > 0 && m.Err == nil; queue = &m.first {
		if len(m.first) == 0 {
			queue = &m.last
		}
		e := (*queue)[0]
		*queue = (*queue)[1:]
		m.visit(e)
	}
	for _, f := range m.folders {
		for _, part := range f.parts {
			m.repair.folders, f.listing = append(m.repair.folders, m.changes(part.Offset, f.listing[:part.Length])...), f.listing[part.Length:]
		}
	}
	m.freeLost()
	for _, at := range m.tables {
		m.repair.tables = append(m.repair.tables, m.changes(at, m.table)...)
	}
	return &m.repair, m.Err
}

// freeLost also puts right the count of free clusters, where the volume keeps one.
func (m *mender) freeLost() {
	free := uint32(0)
	for cluster := int64(firstCluster); cluster < m.clusterEnd; cluster++ {
		if isBad := m.link(cluster) == m.mask()-8; !m.owned[cluster] && !isBad {
			m.setLink(cluster, 0)
			free++
		}
	}
	info := decode.As[fsInfo](m.At(m.info, 512))
	if string(info.Lead[:]) == "RRaA" && info.Free != math.MaxUint32 {
		info.Free = free
		m.repair.tables = m.changes(m.info, encode(nil, info))
	}
}

// changes returns the sectors in which data differs from the volume at an offset.
func (m *mender) changes(at int64, data []byte) (patches []patch) {
	const sector = 512
	old := m.At(at, int64(len(data)))
	for off := 0; off < len(old); off += sector {
		if end := min(off+sector, len(old)); !bytes.Equal(old[off:end], data[off:end]) {
			patches = append(patches, patch{at + int64(off), data[off:end]})
		}
	}
	return patches
}

func (m *mender) fault(name, what string) {
	m.repair.Faults = append(m.repair.Faults, fmt.Sprintf("%q %s", name, what))
}

func (m *mender) isFree(cluster int64) bool {
	return cluster >= firstCluster && cluster < m.clusterEnd && !m.owned[cluster]
}

func (m *mender) setLink(cluster, next int64) {
	bit := cluster * int64(m.kind)
	word := m.table.U64(int(bit/8))&^(m.mask()<<(bit%8)) | next<<(bit%8)
	copy(m.table[bit/8:], le.AppendUint32(nil, uint32(word)))
}

func (m *mender) visit(e placedEntry) {
	start, isDir, short := m.cluster(e.shortEntry), e.Attributes&attrDirectory != 0, e.slots.From(len(e.slots)-entrySize)
	switch {
	case !isDir && start == 0 && e.Size == 0:
	case !m.isFree(start) || isDir && !m.startsFolder(start) || !isDir && e.Size == 0 || !isEntry(short):
		m.fault(e.path, "has no clusters of its own")
		for slot := range slices.Chunk(e.slots, entrySize) {
			slot[0] = deleted
		}
	case isDir:
		m.open(e.path, m.claim(e.path, start, maxDirEntries*entrySize, true))
	default:
		if length := int64(len(m.claim(e.path, start, int64(e.Size), false))) * m.clusterSize; length < int64(e.Size) {
			m.fault(e.path, "has fewer clusters than its size needs")
			e.Size = uint32(length)
			encode(short[:0], e.shortEntry)
		}
	}
}

// claim takes a chain's clusters up to some length, and has it end after the last of them.
func (m *mender) claim(name string, cluster, length int64, isDir bool) (parts []tree.Range) {
	for {
		m.owned[cluster], parts = true, append(parts, tree.Range{Offset: m.offset(cluster), Length: m.clusterSize})
		next := m.link(cluster)
		switch {
		case next > m.mask()-8:
			return parts
		case int64(len(parts))*m.clusterSize >= length || !m.isFree(next) || isDir && !m.holdsEntries(next):
			m.fault(name, "has a chain of clusters that does not end as it should")
			m.setLink(cluster, m.mask())
			return parts
		}
		cluster = next
	}
}

// A cluster that a folder has just been given may still hold what it did before.

func (m *mender) startsFolder(cluster int64) bool {
	self := decode.As[shortEntry](m.At(m.offset(cluster), entrySize))
	return string(self.Name[:]) == ".          " && self.Attributes&attrDirectory != 0
}

func (m *mender) holdsEntries(cluster int64) bool {
	listing := m.At(m.offset(cluster), m.clusterSize)
	for listing.U8(0) != 0 && isEntry(listing) {
		listing = listing.From(entrySize)
	}
	return listing.U8(0) == 0
}

func isEntry(slot decode.Buf) bool {
	const reserved = 0xC0
	e := decode.As[shortEntry](slot)
	isName := !slices.ContainsFunc(e.Name[1:], func(c byte) bool { return c < ' ' })
	return e.Name[0] == deleted || e.Attributes == attrLongName || e.Attributes&reserved == 0 && isName
}

func (m *mender) open(name string, parts []tree.Range) {
	f := &folder{parts: parts}
	for _, part := range parts {
		f.listing = append(f.listing, m.At(part.Offset, part.Length)...)
	}
	if m.Err != nil {
		return
	}
	m.folders = append(m.folders, f)
	// Firmware stops at the first entry that is empty, and Linux does not.
	rest := f.listing
	for rest.U8(0) != 0 {
		rest = rest.From(entrySize)
	}
	for slot := range slices.Chunk(rest, entrySize) {
		if slot[0] != 0 && slot[0] != deleted {
			m.fault(name, "has an entry after its end")
			clear(slot)
		}
	}
	m.list(f.listing, func(child string, e shortEntry, slots tree.Range) {
		placed := placedEntry{e, path.Join(name, child), f.listing.Cut(int(slots.Offset), int(slots.Length))}
		if m.expendable(placed.path) {
			m.last = append(m.last, placed)
		} else {
			m.first = append(m.first, placed)
		}
	})
}
