package specs

import (
	"slices"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/format/partition"
)

// ExportFormat is another form that a disk can be written in.
type ExportFormat string

// The forms.
const (
	Qcow2 ExportFormat = "qcow2"
	ISO   ExportFormat = "iso"
	Zstd  ExportFormat = "zstd"
	Bmap  ExportFormat = "bmap"
)

// An Export is one of a disk's outputs. Its Type is its format and its Name the disk's.
type Export struct {
	Block
	Disk   *Disk
	Format ExportFormat
}

// File implements [Artifact].
func (e *Export) File() string {
	return e.Name + map[ExportFormat]string{Qcow2: ".qcow2", ISO: ".iso", Zstd: ".img.zst", Bmap: ".img.bmap"}[e.Format]
}

func (d *Disk) declareExports(b *body, attributes map[string]cty.Value) (exports []Artifact) {
	all := []ExportFormat{Qcow2, ISO, Zstd, Bmap}
	formats := list(b, "outputs", oneOf(all...))
	for _, format := range all {
		// A compressed image has lost its holes, so its map comes with it.
		if slices.Contains(formats, format) || format == Bmap && slices.Contains(formats, Zstd) {
			e := &Export{Block: Block{Type: string(format), Name: d.Name, Pos: d.Pos}, Disk: d, Format: format}
			exports = append(exports, e)
			attributes[string(format)] = cty.ObjectVal(map[string]cty.Value{
				"address": cty.StringVal(e.Address()), "name": cty.StringVal(e.Name), "file": cty.StringVal(e.File()),
			})
		} else if b.failed("outputs") {
			attributes[string(format)] = cty.DynamicVal
		}
	}
	return exports
}

func (d *Disk) checkExports(b *body, exports []Artifact) {
	switch {
	case !slices.ContainsFunc(exports, func(a Artifact) bool { return a.(*Export).Format == ISO }) || b.l.hasErrorsIn(b.syntax.Range()):
	case d.PartitionOfType(partition.ESP) == nil:
		b.fail("outputs", `an ISO image boots from the partition with type = "esp", and the disk has none`)
	case d.SectorSize != 512:
		b.fail("outputs", "an ISO image needs a disk with 512-byte sectors")
	case d.PartitionOfType(partition.XBOOTLDR) != nil && d.Menu != nil:
		b.fail("outputs", "from a CD the loader sees only the ESP, so an ISO image cannot have its entries on an xbootldr partition")
	}
}
