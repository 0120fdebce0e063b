package specs

import (
	"slices"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/format/partition"
)

// ExportFormat is another form that a disk can be written in.
type ExportFormat string

// The forms. VHD is fixed, VHDX dynamic and VMDK stream-optimised. Zstd, XZ and Gzip are the raw disk, compressed.
const (
	Qcow2 ExportFormat = "qcow2"
	ISO   ExportFormat = "iso"
	Zstd  ExportFormat = "zstd"
	Bmap  ExportFormat = "bmap"
	VHD   ExportFormat = "vhd"
	VHDX  ExportFormat = "vhdx"
	VMDK  ExportFormat = "vmdk"
	XZ    ExportFormat = "xz"
	Gzip  ExportFormat = "gzip"
)

// An exportForm is what a spec needs to know of one of the forms.
type exportForm struct {
	format    ExportFormat
	extension string
	// losesHoles is set if a block map comes with the form.
	losesHoles bool
	// onlySmallSectors is set if the form holds no disk with 4096-byte sectors.
	onlySmallSectors bool
}

// exportForms is in the order of a disk's artifacts.
var exportForms = []exportForm{
	{format: Qcow2, extension: ".qcow2"},
	{format: ISO, extension: ".iso"},
	{format: VHD, extension: ".vhd", onlySmallSectors: true},
	{format: VHDX, extension: ".vhdx"},
	{format: VMDK, extension: ".vmdk", onlySmallSectors: true},
	{format: Zstd, extension: ".img.zst", losesHoles: true},
	{format: XZ, extension: ".img.xz", losesHoles: true},
	{format: Gzip, extension: ".img.gz", losesHoles: true},
	{format: Bmap, extension: ".img.bmap"},
}

// form returns the zero value for a format that is not known.
func (f ExportFormat) form() exportForm {
	for _, form := range exportForms {
		if form.format == f {
			return form
		}
	}
	return exportForm{}
}

// An Export is one of a disk's outputs. Its Type is its format and its Name the disk's.
type Export struct {
	Block
	Disk   *Disk
	Format ExportFormat
	// Compress is set for a Qcow2 whose clusters are compressed.
	Compress bool
}

// File implements [Artifact].
func (e *Export) File() string { return e.Name + e.Format.form().extension }

func (d *Disk) declareExports(b *body, attributes map[string]cty.Value) (exports []Artifact) {
	var all []ExportFormat
	for _, form := range exportForms {
		all = append(all, form.format)
	}
	formats := list(b, "outputs", oneOf(all...))
	if slices.ContainsFunc(formats, func(f ExportFormat) bool { return f.form().losesHoles }) {
		formats = append(formats, Bmap)
	}
	for _, format := range all {
		if slices.Contains(formats, format) {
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

// checkExports completes the exports once the rest of the disk is known.
func (d *Disk) checkExports(b *body, exports []Artifact) {
	compress, _ := lookup(b, "compress", asBool)
	if b.l.hasErrorsIn(b.syntax.Range()) {
		return
	}
	hasQcow2 := false
	for _, a := range exports {
		switch e := a.(*Export); {
		case e.Format == Qcow2:
			e.Compress, hasQcow2 = compress, true
		case e.Format == ISO:
			d.checkISO(b)
		case e.Format.form().onlySmallSectors && d.SectorSize != partition.SmallSector:
			b.fail("outputs", "%s needs a disk with 512-byte sectors; vhdx also holds one with %d", e.Format, d.SectorSize)
		}
	}
	b.onlyWith(hasQcow2 || !compress, `"qcow2" in outputs`, "compress")
}

func (d *Disk) checkISO(b *body) {
	switch {
	case d.PartitionOfType(partition.ESP) == nil:
		b.fail("outputs", `an ISO image boots from the partition with type = "esp", and the disk has none`)
	case d.SectorSize != partition.SmallSector:
		b.fail("outputs", "an ISO image needs a disk with 512-byte sectors")
	case d.PartitionOfType(partition.XBOOTLDR) != nil && d.Menu != nil:
		b.fail("outputs", "from a CD the loader sees only the ESP, so an ISO image cannot have its entries on an xbootldr partition")
	}
}
