package install

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/rules/product"
	"github.com/bootproof/bootproof/internal/tree"
)

// create plans the flows that make partitions.
func (pl Planner) create(p *Plan, a Answers) error {
	d, err := pl.Disk(a.Disk)
	if err != nil {
		return err
	}
	switch {
	case a.Flow == WholeDisk:
		p.Erase = d
		return pl.allocate(p, d, product.RoleESP, product.RoleSystem, product.RoleData)
	case !d.Table.IsSoundGPT():
		return refuse("no-gpt", "%s has no sound GPT to add partitions to", d.Name)
	case d.Table.SectorSize != d.SectorSize:
		return refuse("no-gpt", "%s has %d-byte sectors, and its GPT is for %d-byte ones", d.Name, d.SectorSize, d.Table.SectorSize)
	}
	return pl.addBeside(p, d)
}

// addBeside plans an install into a disk's free space. It chooses $BOOT by the rules of the Boot Loader Specification.
func (pl Planner) addBeside(p *Plan, d *Disk) error {
	esp, extended := d.ESP(), d.XBOOTLDR()
	if esp == nil {
		pl.keepXBOOTLDR(p, extended)
		return pl.allocate(p, d, product.RoleESP, product.RoleSystem, product.RoleData)
	}
	p.Steps = append(p.Steps, Step{Role: product.RoleESP, Part: esp})
	pl.keepXBOOTLDR(p, extended)

	hasRoom := esp.Free >= SizesFor(pl.Release).Least[product.RoleESP]
	// A disk may have only one XBOOTLDR partition, as the loader reads no other.
	if extended != nil || hasRoom && esp.Size >= bls.LeastShared {
		return pl.allocate(p, d, product.RoleSystem, product.RoleData)
	}
	err := pl.allocate(p, d, product.RoleBoot, product.RoleSystem, product.RoleData)
	if err != nil && hasRoom {
		return pl.allocate(p, d, product.RoleSystem, product.RoleData)
	}
	const why = "the ESP %s is small (%s free of %s), so the kernels go on a new XBOOTLDR partition"
	p.Warnings = append(p.Warnings, fmt.Sprintf(why, esp.Name, bytesize.Format(esp.Free), bytesize.Format(esp.Size)))
	return err
}

// keepXBOOTLDR makes a partition $BOOT, or warns that it is unfit. It may be nil.
func (pl Planner) keepXBOOTLDR(p *Plan, extended *Part) {
	if extended == nil {
		return
	}
	if why := pl.whyUnfit(extended); why != "" {
		p.Warnings = append(p.Warnings, why+", so the kernels go on the ESP")
		return
	}
	p.Steps = append(p.Steps, Step{Role: product.RoleBoot, Part: extended})
}

// whyUnfit says what keeps an XBOOTLDR partition from taking the kernels, or returns "".
func (pl Planner) whyUnfit(extended *Part) string {
	switch {
	case !extended.IsFAT():
		return fmt.Sprintf("the XBOOTLDR partition %s has no FAT filesystem, which the firmware needs", extended.Name)
	case extended.Free < SizesFor(pl.Release).Least[product.RoleBoot]:
		return fmt.Sprintf("the XBOOTLDR partition %s has only %s free", extended.Name, bytesize.Format(extended.Free))
	}
	return ""
}

// sizeChoices returns sizes for new partitions, from the best to the least that will do.
func (pl Planner) sizeChoices(d *Disk) []map[product.Role]int64 {
	const sectorsOfFAT32 = 66_700 // its 65,525 clusters, and its tables
	sizes := SizesFor(pl.Release)
	leastFAT := max(sizes.Least[product.RoleESP], bytesize.RoundUp(sectorsOfFAT32*d.SectorSize, 16*bytesize.MiB))
	advisedFAT := max(leastFAT, sizes.Advised[product.RoleESP])
	choice := func(fat, system, data int64) map[product.Role]int64 {
		return map[product.Role]int64{product.RoleESP: fat, product.RoleBoot: fat, product.RoleSystem: system, product.RoleData: data}
	}
	return []map[product.Role]int64{
		choice(max(512*bytesize.MiB, advisedFAT), sizes.Advised[product.RoleSystem], bytesize.GiB),
		choice(advisedFAT, sizes.Advised[product.RoleSystem], 256*bytesize.MiB),
		choice(leastFAT, sizes.Least[product.RoleSystem], sizes.Least[product.RoleData]),
	}
}

// allocate adds new partitions in a disk's largest gap, of which the data partition takes what is left. If it fails, it adds none.
func (pl Planner) allocate(p *Plan, d *Disk, roles ...product.Role) error {
	const largestExt4 = 15 << 40
	table := d.Table
	if p.Erase == d {
		table = partition.Table{Scheme: partition.GPT}
	}
	gap := slices.MaxFunc(append(table.Gaps(d.Size), tree.Range{}), func(a, b tree.Range) int { return cmp.Compare(a.Length, b.Length) })
	var need int64
	for _, size := range pl.sizeChoices(d) {
		need = 0
		for _, role := range roles {
			need += size[role]
		}
		if need <= gap.Length {
			size[product.RoleData] = min(size[product.RoleData]+gap.Length-need, largestExt4)
			pl.carve(p, d, gap.Offset, roles, size)
			return nil
		}
	}
	return refuse("too-small", "%s has room for %s, and %s is needed", d.Name, bytesize.Format(gap.Length), bytesize.Format(need))
}

func (pl Planner) carve(p *Plan, d *Disk, at int64, roles []product.Role, size map[product.Role]int64) {
	for _, role := range roles {
		e := partition.Entry{Type: typeOf(role), Label: pl.Release.Label(role), Offset: at, Size: size[role]}
		at += e.Size
		p.Steps = append(p.Steps, Step{Role: role, Part: &Part{Entry: e, Disk: d}, New: true, Format: true})
	}
}

func typeOf(role product.Role) partition.Type {
	switch role {
	case product.RoleESP:
		return partition.ESP
	case product.RoleBoot:
		return partition.XBOOTLDR
	default:
		return partition.Data
	}
}
