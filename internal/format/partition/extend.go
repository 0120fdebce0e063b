package partition

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"unicode/utf16"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Patch is bytes for a place on a disk.
type Patch struct {
	Offset int64
	Data   []byte
}

var le = binary.LittleEndian

// Extend returns what adds entries, which must be in its Gaps, to a disk's GPT, and sets their numbers. All else stays
// as it is, but that the backup moves to the disk's end. That comes first, so one copy is whole at any time.
func Extend(disk tree.Content, entries []Entry) ([]Patch, error) {
	t, err := Read(disk)
	if err != nil || !t.IsSoundGPT() {
		return nil, errors.Join(err, errors.New("the disk has no sound GPT"))
	}
	gpt, ok := readGPTCopy(disk, gptPrimaryLBA, t.SectorSize)
	if !ok {
		return nil, errors.New("the disk's GPT cannot be read a second time")
	}
	_, tail := Margins(GPT)
	if int64(len(gpt.array))+2*t.SectorSize > tail {
		return nil, errors.New("the disk's GPT is larger than any that is known")
	}

	last := lastLBA(disk, t.SectorSize)
	backupArray := last - bytesize.CeilDiv(int64(len(gpt.array)), t.SectorSize)
	for _, e := range slices.Concat(t.Entries, t.onlyInMBR) {
		if e.span().End() > backupArray*t.SectorSize {
			return nil, fmt.Errorf("partition %d reaches into the end of the disk, where the GPT's backup belongs", e.Number)
		}
	}
	gaps := t.Gaps(disk.Size())
	for i, e := range entries {
		if !slices.ContainsFunc(gaps, func(gap tree.Range) bool { return contains(gap, e.span()) }) {
			return nil, fmt.Errorf("the %s at byte %d are not free", bytesize.Format(e.Size), e.Offset)
		}
		entries[i].Number, err = gpt.add(e)
		if err != nil {
			return nil, err
		}
	}

	// The usable sectors grow with a disk that has been enlarged. Otherwise, what lies past them is someone else's.
	if t.usableEnd == 0 || t.usableEnd > backupArray*t.SectorSize {
		le.PutUint64(gpt.header[lastUsableAt:], uint64(backupArray-1))
	}
	return slices.Concat(
		gpt.patches(last, gptPrimaryLBA, backupArray),
		gpt.patches(gptPrimaryLBA, last, gpt.header.U64(arrayLBAAt)),
		resizeProtective(readBootRecord(disk, 0), last),
	), nil
}

// add puts an entry in the first free slot, and returns its number.
func (c gptCopy) add(e Entry) (number int, err error) {
	for raw := range slices.Chunk(c.array, gptEntrySize) {
		number++
		if tree.IsZero(raw.Cut(0, guidSize)) {
			c.encode(raw, e)
			return number, nil
		}
	}
	return 0, errors.New("the disk's GPT has no free entry")
}

func (c gptCopy) encode(raw decode.Buf, e Entry) {
	clear(raw)
	kind, id := GUID(e.Type.GUID[:]), GUID(e.ID[:])
	copy(raw, kind[:])
	copy(raw[entryGUIDAt:], id[:])
	le.PutUint64(raw[startLBAAt:], uint64(e.Offset/c.sectorSize))
	le.PutUint64(raw[endLBAAt:], uint64(e.span().End()/c.sectorSize-1))
	le.PutUint64(raw[attributesAt:], uint64(e.Flags))
	label, _ := binary.Append(nil, le, utf16.Encode([]rune(e.Label))) // it has a fixed size
	copy(raw[labelAt:], label)
}

// patches returns the array and then the header of a copy, for some sectors.
func (c gptCopy) patches(myLBA, alternateLBA, arrayLBA int64) []Patch {
	header := slices.Clone(c.header)
	le.PutUint64(header[myLBAAt:], uint64(myLBA))
	le.PutUint64(header[alternateLBAAt:], uint64(alternateLBA))
	le.PutUint64(header[arrayLBAAt:], uint64(arrayLBA))
	le.PutUint32(header[arrayCRCAt:], crc32.ChecksumIEEE(c.array))
	le.PutUint32(header[headerCRCAt:], headerCRC(header))
	return []Patch{{arrayLBA * c.sectorSize, c.array}, {myLBA * c.sectorSize, header}}
}

// resizeProtective has a protective MBR cover the disk as it is now. A hybrid one is left alone.
func resizeProtective(mbr bootRecord, lastLBA int64) []Patch {
	if mbr.slots != [mbrSlots]mbrSlot{mbr.slots[0]} {
		return nil
	}
	return []Patch{{mbrSlotsAt + slotSectorsAt, le.AppendUint32(nil, uint32(min(lastLBA, math.MaxUint32)))}}
}
