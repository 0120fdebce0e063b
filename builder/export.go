package builder

import (
	"context"
	"fmt"
	"os"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/bmap"
	"github.com/bootproof/bootproof/internal/format/iso9660"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/ordered"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A diskForm plans the file that holds a disk in another form.
type diskForm func(b *build, ctx context.Context, e *specs.Export, disk *artifact) (*layout.Image, error)

// diskForms has a row for each of the outputs that a spec can name.
var diskForms = map[specs.ExportFormat]diskForm{
	specs.Qcow2: (*build).planQcow2,
	specs.ISO:   (*build).planISO,
	specs.Zstd:  (*build).planZstd,
	specs.Bmap:  (*build).planBmap,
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

func (b *build) planQcow2(_ context.Context, _ *specs.Export, disk *artifact) (*layout.Image, error) {
	return qcow2.Plan(disk.image), nil
}

func (b *build) planZstd(ctx context.Context, e *specs.Export, disk *artifact) (*layout.Image, error) {
	return b.derive(ctx, "zstd", alone(disk.image), func(f *os.File) error {
		return writeZstd(ctx, f, disk.image, b.step("compressing "+e.File()))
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

// writeZstd writes a frame for each part of c, so that the cores can share them and a hole costs nothing.
func writeZstd(ctx context.Context, f *os.File, c tree.Content, meter layout.Meter) error {
	const frameSize = 2 << 20
	encoder, err := zstd.NewWriter(nil, zstd.WithWindowSize(frameSize), zstd.WithLowerEncoderMem(true), zstd.WithEncoderConcurrency(ordered.Cores()))
	if err != nil {
		return err
	}
	hole := sync.OnceValue(func() []byte { return encoder.EncodeAll(make([]byte, frameSize), nil) })
	type scratch struct {
		in    [frameSize]byte
		frame []byte
	}
	count := bytesize.CeilDiv(c.Size(), frameSize)
	return ordered.Each(ctx, int(count), func(i int, s *scratch) error {
		off := int64(i) * frameSize
		if tree.NextData(c, off) >= off+frameSize && off+frameSize <= c.Size() {
			s.frame = append(s.frame[:0], hole()...)
			return nil
		}
		in := s.in[:min(frameSize, c.Size()-off)]
		err := c.Fill(in, off)
		s.frame = encoder.EncodeAll(in, s.frame[:0])
		return err
	}, func(i int, s *scratch) error {
		meter.Report(int64(i), count)
		_, err := f.Write(s.frame)
		return err
	})
}
