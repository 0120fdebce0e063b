package specs

import (
	"fmt"
	"slices"
	"strings"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/suggest"
)

// rootHashMark starts the text that stands for a root hash until the builder knows it.
const rootHashMark = "<root hash of "

// declareVerity returns the type that p gets by default.
func (d *Disk) declareVerity(b *body, p *Partition, attributes map[string]cty.Value) PartitionType {
	if b.isNull("verity") {
		return partition.Data
	}
	attributes["root_hash"], attributes["verity_options"] = cty.DynamicVal, cty.DynamicVal
	name, ok := lookup(b, "verity", asString)
	var earlier []string
	for _, other := range d.partitionsBefore(p) {
		if earlier = append(earlier, other.Name); other.Name == name {
			p.Verifies = other
		}
	}
	if p.Verifies == nil {
		if ok {
			b.fail("verity", "no partition ahead of this one is named %q%s", name, suggest.Hint(name, earlier))
		}
		return partition.Data
	}
	p.RootHashMark, b.l.hashes = rootHashMark+d.Address()+"."+p.Address()+">", append(b.l.hashes, p)
	attributes["root_hash"] = cty.StringVal(p.RootHashMark)
	if d.Table == partition.None {
		delete(attributes, "verity_options") // they name the partitions by their ids in a table
		return partition.Data
	}
	// The words are systemd's, so its initramfs understands them too.
	attributes["verity_options"] = cty.StringVal(fmt.Sprintf(
		"root=/dev/mapper/root roothash=%s systemd.verity_root_data=PARTUUID=%s systemd.verity_root_hash=PARTUUID=%s systemd.verity_root_options=panic-on-corruption",
		p.RootHashMark, p.Verifies.PartUUID, p.PartUUID))
	return partition.VerityType(p.Verifies.Type)
}

func (p *Partition) checkVerity(b *body) {
	data := p.Verifies
	switch {
	case data == nil || b.l.hasErrorsIn(b.parent.syntax.Range()):
	case data.Volume == nil && data.Image.IsZero(), data.Volume != nil && (data.Volume.Format.IsFAT() || data.Volume.Format == Swap):
		b.fail("verity", "partition %q must hold squashfs, erofs, ext4 or an image", data.Name)
	case data.Rest:
		b.fail("verity", `partition %q cannot take the "rest": that depends on the size of its hashes`, data.Name)
	}
}

// A Cmdline is a kernel command line.
type Cmdline struct {
	Options []string
	// RootHashes are the partitions whose RootHashMark is in Options.
	RootHashes []*Partition
}

func decodeCmdline(b *body, hasKernelopts bool) Cmdline {
	c := Cmdline{Options: list(b, "options", func(v cty.Value) (string, error) {
		s, err := asMarkedString(v)
		if err != nil {
			return "", err
		}
		return checkLine(s)
	})}
	text := strings.Join(c.Options, " ")
	if strings.Contains(text, "$kernelopts") && !hasKernelopts {
		b.fail("options", "only GRUB expands $kernelopts, from the boot block's grubenv; write the options out")
	}
	c.RootHashes = slices.DeleteFunc(slices.Clone(b.l.hashes), func(p *Partition) bool { return !strings.Contains(text, p.RootHashMark) })
	for _, p := range c.RootHashes {
		b.l.later(func() {
			// The hash depends on the partition's content, though not on the rest of its disk.
			if v := p.Verifies.Volume; v != nil && v.Tree != nil {
				b.noteUse(v.Tree.Header())
			} else if a := p.Verifies.Image.Artifact; a != nil {
				b.noteUse(a.Header())
			}
		})
	}
	return c
}
