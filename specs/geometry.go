package specs

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/partition"
)

// decodeGeometry reads a disk's sizes, and the settings of its table.
func (d *Disk) decodeGeometry(b *body) {
	d.SectorSize = get(b, "sector_size", asSectorSize, partition.SmallSector)
	d.Align = get(b, "align", d.inSectors(1), partition.Alignment)
	d.Size, _ = lookup(b, "size", sizeFrom(min(d.Align, bytesize.MiB)))
	if d.Align%int64(d.SectorSize) != 0 && b.has("outputs") {
		b.fail("outputs", "the other forms of a disk hold whole sectors, so align must be a multiple of %d bytes", d.SectorSize)
	}

	b.onlyWith(d.Table == partition.None || b.failed("table"), `table = "none"`, "fill")
	d.Fill, _ = lookup(b, "fill", asByte)

	b.onlyWith(d.Table == partition.GPT || b.failed("table"), `table = "gpt"`, "gpt_array", "gpt_backup", "mbr_id")
	headerEnd := 2 * int64(d.SectorSize)
	d.GPTArray, _ = lookup(b, "gpt_array", d.inSectors(headerEnd))
	d.NoGPTBackup = !get(b, "gpt_backup", asBool, true)
	if id, ok := lookup(b, "mbr_id", asShortID(uuid.Nil)); ok {
		d.MBRID = id.ID()
	}
}

var asByte = parsed(func(s string) (byte, error) {
	n, err := strconv.ParseUint(strings.TrimSpace(s), 0, 8)
	if err != nil {
		return 0, fmt.Errorf(`%q is not a byte; write it like "0xff" or 255`, s)
	}
	return byte(n), nil
})

// inSectors converts an offset or an alignment, which a table can express only in whole sectors.
func (d *Disk) inSectors(least int64) converter[int64] {
	return func(v cty.Value) (int64, error) {
		n, err := sizeFrom(0)(v)
		sector := int64(d.SectorSize)
		switch {
		case err != nil:
			return 0, err
		case d.Table != partition.None && n%sector != 0:
			return 0, fmt.Errorf(`%d bytes are no whole number of %d-byte sectors; it is written like "32KiB", or 64 * %[2]d`, n, sector)
		case n < least:
			return 0, fmt.Errorf("%s is less than the least, %s", bytesize.Format(n), bytesize.Format(least))
		}
		return n, nil
	}
}

// zeroID is the id of an MBR that was never given one.
var zeroID = regexp.MustCompile(`^(?i)(0x0{1,8}|0{8})$`)

// asMBRID is asShortID that also takes zero, which disks in the field may have.
func asMBRID(derived uuid.UUID) converter[uuid.UUID] {
	return func(v cty.Value) (uuid.UUID, error) {
		if zeroID.MatchString(strings.TrimSpace(knownText(v))) {
			return uuid.Nil, doubt{errors.New("zero stands for no id, so a PARTUUID does not tell this disk from others")}
		}
		return asShortID(derived)(v)
	}
}

// decodePlace reads where a partition starts and how large it is.
func (d *Disk) decodePlace(b *body, p *Partition, diskHasSize bool) {
	p.Offset = optional(b, "offset", d.inSectors(0))
	p.Align = get(b, "align", d.inSectors(1), d.Align)
	p.Rest = b.is("size", "rest")
	switch {
	case !p.Rest:
		p.Size, _ = lookup(b, "size", sizeFrom(min(p.Align, 4*bytesize.KiB)))
	case !diskHasSize:
		b.fail("size", `"rest" needs a size on the disk`)
	}
}
