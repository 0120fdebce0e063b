package fat

import (
	"fmt"
	"time"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// A writer turns a directory tree into the pieces of an image.
type writer struct {
	geometry
	opts  Options
	label shortName
	image *layout.Image

	table []uint32 // the FAT as far as it is used
}

func (w *writer) write(root *file) error {
	w.table = []uint32{endOfChain&^0xFF | mediaFixed, endOfChain}
	if w.kind == FAT32 {
		w.allocate(root)
	}
	if err := w.writeDir(root, nil); err != nil {
		return err
	}
	table := w.encodeTable()
	for i := range int64(fatCount) {
		w.image.Put(w.reserved+i*w.fatSize, table)
	}
	w.writeBootSectors()
	free := w.clusterStart(int64(len(w.table)))
	w.image.MarkUnused(tree.Range{Offset: free, Length: w.image.Size() - free})
	return nil
}

func (w *writer) allocate(f *file) {
	count := bytesize.CeilDiv(f.size(), w.clusterSize)
	if count == 0 {
		return
	}
	f.cluster = int64(len(w.table))
	for range count - 1 {
		w.table = append(w.table, uint32(len(w.table)+1))
	}
	w.table = append(w.table, endOfChain)
}

// writeDir plans dir, which has its clusters, and all below it. The root has no parent.
func (w *writer) writeDir(dir, parent *file) error {
	var listing []byte
	switch {
	case parent != nil:
		up := parent.cluster
		if parent.long == "" {
			up = 0 // ".." calls the root 0, on FAT32 too
		}
		listing = encode(listing, w.entry(newShortName(".", ""), attrDirectory, dir.cluster, 0))
		listing = encode(listing, w.entry(newShortName("..", ""), attrDirectory, up, 0))
	case w.opts.Label != "":
		listing = encode(listing, w.entry(w.label, attrVolumeID, 0, 0))
	}
	for _, f := range dir.entries {
		w.allocate(f)
		listing = f.appendLongEntries(listing)
		var err error
		if f.content == nil {
			listing = encode(listing, w.entry(f.short, attrDirectory, f.cluster, 0))
			err = w.writeDir(f, dir)
		} else {
			listing = encode(listing, w.entry(f.short, attrArchive, f.cluster, f.size()))
			err = w.writeFile(f)
		}
		if err != nil {
			return err
		}
	}
	if dir.cluster == 0 {
		w.image.Put(w.rootStart(), listing)
	} else {
		w.image.Put(w.clusterStart(dir.cluster), listing)
	}
	return nil
}

func (w *writer) writeFile(f *file) error {
	ranges, err := tree.DataRanges(f.content)
	for _, r := range ranges {
		w.image.Copy(w.clusterStart(f.cluster)+r.Offset, f.content, r)
	}
	return err
}

func (w *writer) entry(name shortName, attributes uint8, cluster, size int64) shortEntry {
	t := w.opts.Time.UTC()
	if first := time.Date(1980, 1, 1, 0, 0, 0, 0, time.UTC); t.Before(first) {
		t = first
	}
	date := uint16(min(t.Year()-1980, 127)<<9 | int(t.Month())<<5 | t.Day())
	clock := uint16(t.Hour()<<11 | t.Minute()<<5 | t.Second()/2)
	return shortEntry{
		Name: name, Attributes: attributes, Size: uint32(size),
		Cluster: uint16(cluster), ClusterHi: uint16(cluster >> 16),
		CreateDate: date, CreateTime: clock, WriteDate: date, WriteTime: clock, AccessDate: date,
	}
}

// encodeTable packs the entries' low bits with no gaps, which also gives FAT12's shared bytes.
func (w *writer) encodeTable() []byte {
	var buf []byte
	var pending uint64
	var bits Type
	for _, entry := range w.table {
		pending |= uint64(entry) & (1<<w.kind - 1) << bits
		for bits += w.kind; bits >= 8; bits -= 8 {
			buf, pending = append(buf, byte(pending)), pending>>8
		}
	}
	if bits > 0 {
		buf = append(buf, byte(pending))
	}
	return buf
}

func (w *writer) writeBootSectors() {
	boot := w.bootSector()
	w.image.Put(0, boot)
	if w.kind != FAT32 {
		return
	}
	next := int64(len(w.table))
	info := encode(nil, fsInfo{
		Lead: [4]byte([]byte("RRaA")), Middle: [4]byte([]byte("rrAa")), Trail: [2]byte{0x55, 0xAA},
		Free: uint32(w.clusters + firstCluster - next), NextFree: uint32(next - 1),
	})
	w.image.Put(infoSector*w.sectorSize, info)
	w.image.Put(backupBootSector*w.sectorSize, boot)
	w.image.Put((backupBootSector+infoSector)*w.sectorSize, info)
}

func (w *writer) bootSector() []byte {
	sectors := w.clusterStart(firstCluster+w.clusters) / w.sectorSize
	params := bpb{
		OEMName: [8]byte([]byte("MSWIN4.1")), Media: mediaFixed, FATs: fatCount,
		SectorSize: uint16(w.sectorSize), SectorsPerCluster: uint8(w.clusterSize / w.sectorSize),
		ReservedSectors: uint16(w.reserved / w.sectorSize), RootEntries: uint16(w.rootSize / entrySize),
		HiddenSectors: uint32(min(w.opts.Offset/w.sectorSize, maxSectors)),
		// Old mtools wants a whole number of tracks.
		SectorsPerTrack: uint16(min(sectors&-sectors, 32)), Heads: 64,
	}
	if sectors <= 0xFFFF {
		params.Sectors16 = uint16(sectors)
	} else {
		params.Sectors32 = uint32(sectors)
	}
	var buf []byte
	if fatSectors := w.fatSize / w.sectorSize; w.kind == FAT32 {
		buf = encode(encode(buf, params), bpb32{
			FATSectors: uint32(fatSectors), RootCluster: firstCluster, InfoSector: infoSector, BackupBoot: backupBootSector,
		})
	} else {
		params.FATSectors16 = uint16(fatSectors)
		buf = encode(buf, params)
	}
	buf = encode(buf, volumeInfo{
		Drive: firstHardDisk, Signature: extendedBoot, Serial: w.opts.Serial, Label: w.label,
		Type: [8]byte(fmt.Appendf(nil, "FAT%d   ", w.kind)),
	})

	// A BIOS that runs this sector jumps over the parameters to "int 0x18",
	// which asks it for the next boot device, and then to an endless loop.
	sector := make([]byte, signatureOffset, signatureOffset+2)
	copy(sector, append(buf, 0xCD, 0x18, 0xEB, 0xFE))
	copy(sector, []byte{0xEB, byte(len(buf) - 2), 0x90})
	return append(sector, 0x55, 0xAA)
}
