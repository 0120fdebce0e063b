package builder

import (
	"context"
	"fmt"
	"os"
	"slices"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/format/bmap"
	"github.com/bootproof/bootproof/internal/format/iso9660"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/format/vhd"
	"github.com/bootproof/bootproof/internal/format/vhdx"
	"github.com/bootproof/bootproof/internal/format/vmdk"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A diskForm plans the file that holds a disk in another form.
type diskForm func(b *build, ctx context.Context, e *specs.Export, disk *artifact) (*layout.Image, error)

// diskForms has a row for each of the outputs that a spec can name.
var diskForms = map[specs.ExportFormat]diskForm{
	specs.Qcow2: (*build).planQcow2,
	specs.ISO:   (*build).planISO,
	specs.VHD:   (*build).planVHD,
	specs.VHDX:  (*build).planVHDX,
	specs.VMDK:  (*build).planVMDK,
	specs.Zstd:  compressedForm(compression.Zstd),
	specs.XZ:    compressedForm(compression.XZ),
	specs.Gzip:  compressedForm(compression.Gzip),
	specs.Bmap:  (*build).planBmap,
}

// withBlockMaps adds to targets the block map of each compressed raw disk among them.
// bmaptool takes the map that lies beside an image, so one of an older disk would spoil the copy.
func withBlockMaps(spec *specs.Spec, targets []specs.Artifact) []specs.Artifact {
	compressed := map[*specs.Disk]bool{}
	for _, target := range targets {
		if e, ok := target.(*specs.Export); ok && (e.Format == specs.Zstd || e.Format == specs.XZ || e.Format == specs.Gzip) {
			compressed[e.Disk] = true
		}
	}
	all := slices.Clone(targets)
	for _, a := range spec.Artifacts {
		if e, ok := a.(*specs.Export); ok && e.Format == specs.Bmap && compressed[e.Disk] {
			all = append(all, e)
		}
	}
	return all
}

func (b *build) planExport(ctx context.Context, e *specs.Export, record *manifest.Artifact) (*layout.Image, error) {
	plan, known := diskForms[e.Format]
	if !known {
		return nil, fmt.Errorf("the output format %q is not known", e.Format)
	}
	disk, err := b.artifact(ctx, e.Disk)
	if err != nil {
		return nil, err
	}
	record.Of = disk.record.File
	return plan(b, ctx, e, disk)
}

// compressDisk returns what write makes of a disk. The recipe has all else that the bytes depend on.
func (b *build) compressDisk(
	ctx context.Context, e *specs.Export, disk *artifact, recipe string, write func(*os.File, layout.Meter) error,
) (*layout.Image, error) {
	return b.derive(ctx, recipe, alone(disk.image), func(f *os.File) error { return write(f, b.step("compressing "+e.File())) })
}

// compressedForm is the raw disk inside one compression.
func compressedForm(m compression.Method) diskForm {
	return func(b *build, ctx context.Context, e *specs.Export, disk *artifact) (*layout.Image, error) {
		return b.compressDisk(ctx, e, disk, string(m), func(f *os.File, meter layout.Meter) error {
			return m.Write(ctx, f, disk.image, meter)
		})
	}
}

func (b *build) planQcow2(ctx context.Context, e *specs.Export, disk *artifact) (*layout.Image, error) {
	if !e.Compress {
		return qcow2.Plan(disk.image), nil
	}
	return b.compressDisk(ctx, e, disk, "qcow2", func(f *os.File, meter layout.Meter) error {
		return qcow2.WriteCompressed(ctx, f, disk.image, meter)
	})
}

// formID is what a hypervisor knows an image by.
func formID(e *specs.Export) uuid.UUID { return uuid.NewSHA1(e.Disk.UUID, []byte(e.Format)) }

// formUnit returns what a disk with no size is rounded up by, so that its outputs hold it as it is. Zero means any size.
func (b *build) formUnit(d *specs.Disk) int64 {
	for _, a := range b.spec.Artifacts {
		if e, ok := a.(*specs.Export); ok && e.Disk == d && e.Format == specs.VHD {
			return vhd.SizeUnit
		}
	}
	return 0
}

func (b *build) planVHD(_ context.Context, e *specs.Export, disk *artifact) (*layout.Image, error) {
	if size := disk.image.Size(); size%vhd.SizeUnit != 0 && e.Disk.Table == partition.GPT {
		const problem = `%s is padded to whole MiB, as Azure wants, so its backup GPT is not in the last sector; set size = "%dMiB"`
		b.Warn(e.Disk.Wrap(fmt.Errorf(problem, e.File(), bytesize.CeilDiv(size, bytesize.MiB))).Error())
	}
	return vhd.Plan(disk.image, formID(e), b.spec.Image.Epoch)
}

func (b *build) planVHDX(_ context.Context, e *specs.Export, disk *artifact) (*layout.Image, error) {
	return vhdx.Plan(disk.image, int64(e.Disk.SectorSize), formID(e))
}

func (b *build) planVMDK(ctx context.Context, e *specs.Export, disk *artifact) (*layout.Image, error) {
	name, id := e.File(), formID(e)
	return b.compressDisk(ctx, e, disk, fmt.Sprint("vmdk ", id, name), func(f *os.File, meter layout.Meter) error {
		return vmdk.WriteStream(ctx, f, disk.image, vmdk.Options{Name: name, ID: id, Meter: meter})
	})
}

func (b *build) planBmap(ctx context.Context, _ *specs.Export, disk *artifact) (*layout.Image, error) {
	return b.derive(ctx, fmt.Sprint("bmap", disk.image.Needed(1)), alone(disk.image), func(f *os.File) error {
		return bmap.Write(ctx, f, disk.image, b.step("mapping "+disk.record.File))
	})
}

func (b *build) planISO(_ context.Context, e *specs.Export, disk *artifact) (*layout.Image, error) {
	d := e.Disk
	if err := checkFitsISO(d, disk.record.Partitions); err != nil {
		return nil, err
	}
	if room := iso9660.Room; disk.image.NextData(room.Offset) < room.End() {
		return nil, fmt.Errorf("an ISO image needs the bytes from %s to %s, where a blob lies", bytesize.Format(room.Offset), bytesize.Format(room.End()))
	}
	h := iso9660.Hybrid{Label: d.Name, Time: b.spec.Image.Epoch, Files: map[string]tree.Range{}}
	for _, p := range disk.record.Partitions {
		place := tree.Range{Offset: p.Offset, Length: p.Size}
		if h.Files[fmt.Sprint(p.Number, "_", p.Name)] = place; p.Number == d.PartitionOfType(partition.ESP).Number {
			h.ESP = place
		}
	}
	return h.Plan(disk.image)
}
