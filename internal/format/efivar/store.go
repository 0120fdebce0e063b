// Package efivar reads and writes UEFI variables as EDK II stores them, and knows the values of the standard ones.
package efivar

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"unicode/utf16"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/partition"
)

// The vendors of the variables that bootproof itself uses.
var (
	Global   = uuid.MustParse("8be4df61-93ca-11d2-aa0d-00e098032b8c")
	Security = uuid.MustParse("d719b2cb-3d3a-4596-a3bc-dad00e67656f")
	// Loader is that of the Boot Loader Interface.
	Loader = uuid.MustParse("4a67b082-0a4c-41cf-b6c7-440b29bb8c4f")
)

// Attributes say how long a variable lasts and who may use it.
type Attributes uint32

// The attributes.
const (
	NonVolatile       Attributes = 0x01
	BootService       Attributes = 0x02
	Runtime           Attributes = 0x04
	TimeAuthenticated Attributes = 0x20

	Usual = NonVolatile | BootService | Runtime
)

// An ID names a variable.
type ID struct {
	Vendor uuid.UUID
	Name   string
}

// A Variable is a variable with its value.
type Variable struct {
	ID
	Attributes Attributes
	Data       []byte
	// proof is the count, the time and the key of its last authenticated write.
	proof [28]byte
}

// The names here are those of EDK II's VariableFormat.h.
const (
	volumeHeaderSize   = 0x48
	storeHeaderSize    = 28
	variableHeaderSize = 60
	startID            = 0x55AA

	stateAdded = 0x3F
	// stateReplacing is that of a variable whose next value is being written. It counts until that is complete.
	stateReplacing = 0x3E
	erased         = 0xFF
)

var (
	volumeGUID = uuid.MustParse("fff12b8d-7696-4c8b-a985-2747075b4f50")
	storeGUID  = uuid.MustParse("aaf32c78-947b-439a-a180-2e144ec37792")
	le         = binary.LittleEndian
)

// A Store is the start of a flash image of variables.
type Store struct {
	Variables []Variable
	headers   []byte
	size      int
}

// MaxSize is the most of a flash image that Read needs.
const MaxSize = 4 << 20

// Read reads a store. A blank one gets the layout that AAVMF would give it.
func Read(flash decode.Buf) (*Store, error) {
	if len(flash) >= 3*blankBlock && (flash.U64(16) == 0 || flash.U64(16) == -1) {
		flash = blankHeaders()
	}
	start := flash.U16(48)
	if partition.GUID(flash.From(16)) != volumeGUID || partition.GUID(flash.From(start)) != storeGUID || flash.U32(start+16) > MaxSize {
		return nil, errors.New("it is not a variable store of OVMF or AAVMF")
	}
	s := &Store{headers: flash.Cut(0, start+storeHeaderSize), size: start + int(flash.U32(start+16))}
	for rest := flash.Cut(0, s.size).From(len(s.headers)); rest.U16(0) == startID; {
		v, size := parse(rest)
		if _, exists := s.Get(v.ID); size > 0 && (rest.U8(2) == stateAdded || rest.U8(2) == stateReplacing && !exists) {
			s.Set(v)
		}
		rest = rest.From(bytesize.RoundUp(max(size, variableHeaderSize), 4))
	}
	return s, nil
}

// parse returns a size of zero for a header that a power cut left unfinished.
func parse(b decode.Buf) (v Variable, size int) {
	nameSize, dataSize := b.U32(36), b.U32(40)
	if nameSize+dataSize > int64(len(b)-variableHeaderSize) {
		return v, 0
	}
	v = Variable{ID: ID{partition.GUID(b.From(44)), Text(b.Cut(variableHeaderSize, int(nameSize)))}, Attributes: Attributes(b.U32(4))}
	v.Data = slices.Clone(b.Cut(variableHeaderSize+int(nameSize), int(dataSize)))
	copy(v.proof[:], b[8:])
	return v, variableHeaderSize + int(nameSize+dataSize)
}

const blankBlock = 256 << 10

func blankHeaders() []byte {
	const attributes, formatted, healthy = 0x4FEFF, 0x5A, 0xFE
	h := slices.Concat(make([]byte, 16), guidBytes(volumeGUID), le.AppendUint64(nil, 3*blankBlock), []byte("_FVH"), le.AppendUint32(nil, attributes))
	h = le.AppendUint32(le.AppendUint32(append(h, volumeHeaderSize, 0, 0, 0, 0, 0, 0, 2), 3), blankBlock)
	h = append(h, make([]byte, 8)...)
	var sum uint16
	for word := range slices.Chunk(h, 2) {
		sum -= le.Uint16(word)
	}
	le.PutUint16(h[50:], sum)
	return append(le.AppendUint32(append(h, guidBytes(storeGUID)...), blankBlock-volumeHeaderSize), formatted, healthy, 0, 0, 0, 0, 0, 0)
}

func guidBytes(id uuid.UUID) []byte {
	swapped := partition.GUID(id[:])
	return swapped[:]
}

// Get returns a variable's value.
func (s *Store) Get(id ID) ([]byte, bool) {
	if i := slices.IndexFunc(s.Variables, func(v Variable) bool { return v.ID == id }); i >= 0 {
		return s.Variables[i].Data, true
	}
	return nil, false
}

// Set replaces or adds a variable. As in UEFI, one with no data is removed.
func (s *Store) Set(v Variable) {
	if s.Variables = slices.DeleteFunc(s.Variables, func(old Variable) bool { return old.ID == v.ID }); len(v.Data) > 0 {
		s.Variables = append(s.Variables, v)
	}
}

// Bytes returns what goes at the start of the flash image.
func (s *Store) Bytes() ([]byte, error) {
	out := slices.Clone(s.headers)
	for _, v := range s.Variables {
		name := UTF16(v.Name)
		out = le.AppendUint32(append(le.AppendUint16(out, startID), stateAdded, 0), uint32(v.Attributes))
		out = le.AppendUint32(le.AppendUint32(append(out, v.proof[:]...), uint32(len(name))), uint32(len(v.Data)))
		out = append(append(append(out, guidBytes(v.Vendor)...), name...), v.Data...)
		out = append(out, bytes.Repeat([]byte{erased}, -len(out)&3)...)
	}
	if len(out) > s.size {
		return nil, fmt.Errorf("the variables need %s, and the firmware's store has %s", bytesize.Format(int64(len(out))), bytesize.Format(int64(s.size)))
	}
	return append(out, bytes.Repeat([]byte{erased}, s.size-len(out))...), nil
}

// Find returns the values that a volatile variable has in some of a machine's memory, where the firmware lays them
// out as in a store. There may be several copies. Those of other variables are passed over, as they go stale.
func Find(memory []byte, id ID) (values [][]byte) {
	needle := append(guidBytes(id.Vendor), UTF16(id.Name)...)
	const needleOffset = variableHeaderSize - 16
	for from := 0; ; from++ {
		i := bytes.Index(memory[from:], needle)
		if from += i; i < 0 {
			return values
		}
		if b := decode.Buf(memory).From(from - needleOffset); b.U16(0) == startID && b.U8(2) == stateAdded {
			if v, size := parse(b.Cut(0, 1<<20)); size > 0 && v.Attributes&NonVolatile == 0 {
				values = append(values, v.Data)
			}
		}
	}
}

// UTF16 returns text as UEFI stores it, with a NUL at its end.
func UTF16(text string) (b []byte) {
	for _, unit := range utf16.Encode([]rune(text + "\x00")) {
		b = le.AppendUint16(b, unit)
	}
	return b
}

// Text is the inverse of UTF16. It stops at the first NUL.
func Text(b decode.Buf) string {
	var units []uint16
	for ; b.U16(0) != 0; b = b.From(2) {
		units = append(units, uint16(b.U16(0)))
	}
	return string(utf16.Decode(units))
}
