package device

import (
	"cmp"

	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/inspect"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// diskRecord returns the record that has an artifact's partitions. For another form of a disk, that is the disk's own, if it was built.
func (a *assembly) diskRecord(artifact specs.Artifact, own manifest.Artifact) manifest.Artifact {
	export, isExport := artifact.(*specs.Export)
	if !isExport {
		return own
	}
	_, disk, err := a.built(export.Disk)
	if err != nil {
		return own
	}
	return disk
}

// adoptLayout takes from a built disk's record what its image may not tell.
// An MBR does not say how large its sectors are, and without a table nothing says where the partitions lie.
func (d *Drive) adoptLayout(disk manifest.Artifact) {
	if disk.SectorSize == partition.LargeSector {
		d.SectorSize = cmp.Or(d.SectorSize, disk.SectorSize)
	}
	if disk.Table != string(partition.None) {
		return
	}
	for _, p := range disk.Partitions {
		d.Unlisted = append(d.Unlisted, inspect.Unlisted{Name: p.Name, Offset: p.Offset, Size: p.Size})
	}
}

// DiskIn reads the partitions of content, which is what the drive holds or once held.
func (d *Drive) DiskIn(content tree.Content) (*inspect.Disk, error) {
	return inspect.ReadDrive(content, d.SectorSize, d.Unlisted)
}
