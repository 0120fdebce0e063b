package vdi

import (
	"encoding/binary"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

func TestReadsAllButADifferencingImage(t *testing.T) {
	image := tree.Bytes(fixtures.ReadFile(t, fixtures.ConvertDisk(t, fixtures.SampleDisk(), "-O vdi")))
	disk, err := Read(image)
	fixtures.Check(t, err)
	fixtures.SameContent(t, disk, fixtures.SampleDisk())

	const typeDifferencing = 4
	h := decode.As[header](decode.Buf(image))
	h.Type = typeDifferencing
	_, err = binary.Encode(image, binary.LittleEndian, h)
	fixtures.Check(t, err)
	_, err = Read(image)
	fixtures.WantError(t, err, "differencing VDI")
}

func FuzzRead(f *testing.F) { fixtures.FuzzDisk(f, Read, "-O vdi") }
