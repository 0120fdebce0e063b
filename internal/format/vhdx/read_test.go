package vhdx

import (
	"encoding/binary"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

const small = "-O vhdx -o block_size=1M,log_size=1M"

// An image is one of QEMU's that a test changes to what only Hyper-V makes.
type image struct {
	tree.Bytes
	header
	bat, metadata regionEntry
}

func convert(t *testing.T, disk *layout.Image) image {
	file := tree.Bytes(fixtures.ReadFile(t, fixtures.ConvertDisk(t, disk, small)))
	r := &reader{Source: decode.NewSource(file)}
	r.readRegions()
	return image{file, r.currentHeader(), r.bat, r.metadata}
}

// item returns the bytes from an item's value on.
func (m image) item(id guid) []byte {
	region := decode.Buf(m.Bytes[m.metadata.Offset:])
	for at := itemsAt; ; at += tableEntrySize {
		if e := decode.As[itemEntry](region[at:]); e.ID == id {
			return region[e.Offset:]
		}
	}
}

// putHeader writes the header anew, as the later of the two.
func (m image) putHeader(t *testing.T) {
	m.Sequence++
	raw := m.Bytes[headerOffsets[0]:][:headerSize]
	_, err := binary.Encode(raw, le, m.header)
	fixtures.Check(t, err)
	le.PutUint32(raw[checksumAt:], checksum(raw))
}

func TestSectorSizeDecidesWhereTheTableHasBitmaps(t *testing.T) {
	const chunk = 4096 // blocks, with 512-byte sectors
	want := layout.New((chunk + 2) << 20)
	want.Put((chunk+1)<<20, []byte("in the second chunk"))
	m := convert(t, want)
	for _, wantSectorSize := range []int64{512, 4096} {
		disk, sectorSize, err := Read(m.Bytes)
		fixtures.Check(t, err)
		fixtures.SameContent(t, disk, want)
		if sectorSize != wantSectorSize {
			t.Errorf("the sectors have %d bytes, want %d", sectorSize, wantSectorSize)
		}
		// With 4 KiB sectors, a chunk is eight times as large, so no bitmap's entry comes before the block's.
		le.PutUint32(m.item(itemLogicalSectorSize), 4096)
		bat := m.Bytes[m.bat.Offset:][:m.bat.Length]
		copy(bat[chunk*batEntrySize:], bat[(chunk+1)*batEntrySize:])
	}
}

func TestImageThatIsNotWholeIsRefused(t *testing.T) {
	m := convert(t, fixtures.SampleDisk())
	m.LogID = guid{1}
	m.putHeader(t)
	_, _, err := Read(m.Bytes)
	fixtures.Check(t, err) // the log has no entry with that id

	entry := m.Bytes[m.LogOffset+logSectorSize:]
	copy(entry, logSignature)
	copy(entry[logEntryIDAt:], m.LogID[:])
	_, _, err = Read(m.Bytes)
	fixtures.WantError(t, err, "log has not been replayed")

	m = convert(t, fixtures.SampleDisk())
	le.PutUint32(m.item(itemFileParameters)[4:], hasParent)
	_, _, err = Read(m.Bytes)
	fixtures.WantError(t, err, "differencing VHDX")
}

func TestOneSoundCopyOfEachTableIsEnough(t *testing.T) {
	m := convert(t, fixtures.SampleDisk())
	m.Bytes[headerOffsets[1]+100]++
	m.Bytes[regionOffsets[0]+regionsAt]++
	disk, _, err := Read(m.Bytes)
	fixtures.Check(t, err)
	fixtures.SameContent(t, disk, fixtures.SampleDisk())

	m.Bytes[headerOffsets[0]+100]++
	_, _, err = Read(m.Bytes)
	fixtures.WantError(t, err, "no sound VHDX header")
}

func FuzzRead(f *testing.F) {
	read := func(c tree.Content) (*layout.Image, error) {
		disk, _, err := Read(c)
		return disk, err
	}
	fixtures.FuzzDisk(f, read, small)
}
