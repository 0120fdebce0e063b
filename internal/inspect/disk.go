package inspect

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/iso9660"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/format/superblock"
	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/internal/tree"
)

// wholeImageLabel is the label of the part that is the whole image.
const wholeImageLabel = "image"

// A Disk is an image as firmware would see it.
type Disk struct {
	tree.Content
	// Table has no scheme if there is none.
	Table partition.Table
	Parts []*Part
}

// A Part is a partition. The whole image and a CD's boot image are parts too, if they hold a filesystem, and have the number 0.
type Part struct {
	partition.Entry
	// UUID is what root=PARTUUID= calls it.
	UUID string
	// Extended is set for the container of logical partitions, which has no filesystem of its own.
	Extended bool
	// Content is nil if the partition reaches past the end of the image.
	Content    tree.Content
	Filesystem superblock.Filesystem
	// Files reads the filesystem, once.
	Files func() (Files, error)

	// isUnlisted is set if it comes from an [Unlisted]. Its number is 0, and its label the name.
	isUnlisted bool
}

// An Unlisted is a partition that only its spec knows of, as its disk has no table.
type Unlisted struct {
	Name   string `json:"name"`
	Offset int64  `json:"offset"`
	Size   int64  `json:"size"`
}

// ReadDrive is ReadDisk for a disk whose sector size is known, and which may have partitions that no table lists.
func ReadDrive(c tree.Content, sectorSize int, unlisted []Unlisted) (*Disk, error) {
	if sectorSize == partition.LargeSector {
		c = largeSectors{c}
	}
	d, err := ReadDisk(c)
	listed := d.Parts
	d.Parts = nil
	for _, u := range unlisted {
		d.add(partition.Entry{Label: u.Name, Offset: u.Offset, Size: u.Size}).isUnlisted = true
	}
	d.Parts = append(d.Parts, listed...)
	return d, err
}

// ReadDisk reads a disk's table and its filesystems' superblocks.
func ReadDisk(c tree.Content) (*Disk, error) {
	table, err := ReadTable(c)
	if errors.Is(err, partition.ErrNoTable) {
		err = nil
	}
	d := &Disk{Content: c, Table: table}
	entries := slices.Concat(table.Entries, table.Extended)
	slices.SortFunc(entries, func(a, b partition.Entry) int { return a.Number - b.Number })
	for _, e := range entries {
		d.add(e).UUID = partition.PartUUID(table.Scheme, table.ID, e.ID, e.Number)
	}
	if table.Scheme == "" || iso9660.Is(c) {
		d.add(partition.Entry{Label: wholeImageLabel, Size: c.Size()})
	}
	if start := iso9660.BootImage(c); start > 0 && !slices.ContainsFunc(d.Parts, func(p *Part) bool { return p.Offset == start }) {
		d.add(partition.Entry{Label: "el-torito", Type: partition.ESP, Offset: start, Size: c.Size() - start})
	}
	return d, err
}

func (d *Disk) add(e partition.Entry) *Part {
	content, err := Partition(d.Content, e)
	p := &Part{Entry: e, Content: content, Extended: slices.Contains(d.Table.Extended, e)}
	d.Parts = append(d.Parts, p)
	if p.Extended {
		err = errors.New("it is an extended partition, which holds only the logical ones from 5 on")
	}
	if err == nil {
		p.Filesystem = superblock.Probe(content)
	}
	p.Files = sync.OnceValues(func() (Files, error) {
		v := decode.Volume{}
		if err == nil {
			v, err = ReadVolume(content)
		}
		if err != nil {
			return Files{}, fmt.Errorf("%s: %w", p, err)
		}
		return NewFiles(v), nil
	})
	return p
}

func (p *Part) String() string {
	switch {
	case p.isUnlisted:
		return fmt.Sprintf("partition %q", p.Label)
	case p.Number > 0:
		return PartitionName(p.Entry)
	case p.Label == wholeImageLabel:
		return "the image"
	default:
		return "the CD's boot image"
	}
}

// IsFAT reports whether firmware can read it.
func (p *Part) IsFAT() bool { return strings.HasPrefix(p.Filesystem.Format, "fat") }

// Part returns the part with a number, a label or a filesystem's label, or the first ESP for "esp".
// The empty name stands for the whole image, or else for the only partition.
func (d *Disk) Part(name string) (*Part, error) {
	if p := d.defaultPart(); name == "" && p != nil {
		return p, nil
	}
	var known []string
	for _, nameOf := range partNames {
		for _, p := range d.Parts {
			candidate := nameOf(p)
			if candidate == "" {
				continue
			}
			if candidate == name {
				return p, nil
			}
			known = append(known, candidate)
		}
	}
	if d.Table.Scheme == "" && len(d.Parts) == 1 {
		return nil, fmt.Errorf("there is no partition %q, as there is no partition table", name)
	}
	return nil, fmt.Errorf("there is no partition %q%s", name, suggest.Hint(name, known))
}

// partNames are the names that a part goes by. An earlier one has precedence.
var partNames = []func(*Part) string{
	func(p *Part) string { return p.Label },
	func(p *Part) string { return strconv.Itoa(p.Number) },
	func(p *Part) string { return p.Filesystem.Label },
	func(p *Part) string { return p.Type.Name() },
}

// defaultPart returns the part that needs no name, or nil.
func (d *Disk) defaultPart() *Part {
	var whole *Part
	var holdingData, unlisted []*Part
	for _, p := range d.Parts {
		switch {
		case p.isUnlisted:
			unlisted = append(unlisted, p)
		case p.Label == wholeImageLabel && whole == nil:
			whole = p
		case !p.Extended:
			holdingData = append(holdingData, p)
		}
	}
	switch {
	case len(unlisted) == 1:
		return unlisted[0]
	case whole == nil && len(holdingData) == 1:
		return holdingData[0]
	default:
		return whole
	}
}
