// Package smbios writes the SMBIOS structures by which a machine's maker tells its system who it is.
package smbios

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/suggest"
)

// A Type is that of a structure.
type Type byte

// The types that can be written.
const (
	System     Type = 1
	Baseboard  Type = 2
	Chassis    Type = 3
	OEMStrings Type = 11
)

const (
	// MaxStrings is how many strings a structure can number.
	MaxStrings = 255
	// MaxSize is what all structures may take, so that they fit in a table of 64 KiB beside those of the machine itself.
	MaxSize = 60 << 10

	headerSize = 4
	uuidOffset = 0x08
	// defaultMaker is what QEMU says of itself. Systems know by it that they are virtual.
	defaultMaker = "QEMU"
)

// A layout is the fixed part of a structure.
type layout struct {
	size int
	// strings has the offset of each field that holds the number of a string, by QEMU's name for it.
	strings map[string]int
	// constants are the other bytes that are not zero, by their offsets.
	constants map[int]byte
}

// The values of the constants.
const (
	wokenByPowerSwitch = 0x06
	hostingBoard       = 0x01
	motherboard        = 0x0A
	otherChassis       = 0x01
	safeState          = 0x03
	unknownSecurity    = 0x02
)

var layouts = map[Type]layout{
	System: {
		size:      0x1B,
		strings:   map[string]int{"manufacturer": 0x04, "product": 0x05, "version": 0x06, "serial": 0x07, "sku": 0x19, "family": 0x1A},
		constants: map[int]byte{0x18: wokenByPowerSwitch},
	},
	Baseboard: {
		size:      0x0F,
		strings:   map[string]int{"manufacturer": 0x04, "product": 0x05, "version": 0x06, "serial": 0x07, "asset": 0x08, "location": 0x0A},
		constants: map[int]byte{0x09: hostingBoard, 0x0C: byte(Chassis), 0x0D: motherboard}, // 0x0C: the chassis's handle
	},
	Chassis: {
		size:      0x16,
		strings:   map[string]int{"manufacturer": 0x04, "version": 0x06, "serial": 0x07, "asset": 0x08, "sku": 0x15},
		constants: map[int]byte{0x05: otherChassis, 0x09: safeState, 0x0A: safeState, 0x0B: safeState, 0x0C: unknownSecurity},
	},
}

// Structure returns a structure of the system, its board or its chassis, with some fields by name.
func Structure(t Type, fields map[string]string) ([]byte, error) {
	l, known := layouts[t]
	if !known {
		return nil, fmt.Errorf("type %d cannot be set; the types are 1, 2, 3 and 11", t)
	}
	fixed := header(t, l.size)
	for offset, value := range l.constants {
		fixed[offset] = value
	}
	all := map[string]string{"manufacturer": defaultMaker}
	maps.Copy(all, fields)

	var texts []string
	for _, name := range slices.Sorted(maps.Keys(all)) {
		offset, isString := l.strings[name]
		switch {
		case t == System && name == "uuid":
			id, err := uuid.Parse(all[name])
			if err != nil {
				return nil, errors.New("its uuid is not a UUID")
			}
			putUUID(fixed[uuidOffset:], id)
		case !isString:
			return nil, fmt.Errorf("type %d has no field %q%s", t, name, suggest.Hint(name, slices.Collect(maps.Keys(l.strings))))
		case all[name] != "":
			texts = append(texts, all[name])
			fixed[offset] = byte(len(texts))
		}
	}
	return withStrings(fixed, texts)
}

// putUUID writes an id with its first three fields in little-endian order.
func putUUID(to []byte, id uuid.UUID) {
	slices.Reverse(id[0:4])
	slices.Reverse(id[4:6])
	slices.Reverse(id[6:8])
	copy(to, id[:])
}

// OEM returns the structure that holds free text.
func OEM(texts []string) ([]byte, error) {
	if len(texts) > MaxStrings {
		return nil, fmt.Errorf("there are %d strings, and SMBIOS holds %d", len(texts), MaxStrings)
	}
	fixed := header(OEMStrings, headerSize+1)
	fixed[headerSize] = byte(len(texts))
	return withStrings(fixed, texts)
}

// header returns a fixed part with only its header. The handle is the type times 256, as in QEMU's own tables.
func header(t Type, size int) []byte {
	fixed := make([]byte, size)
	fixed[0], fixed[1] = byte(t), byte(size)
	binary.LittleEndian.PutUint16(fixed[2:], uint16(t)<<8)
	return fixed
}

// withStrings ends each string with a zero byte, and the structure with two.
func withStrings(fixed []byte, texts []string) ([]byte, error) {
	for _, text := range texts {
		if text == "" || strings.Contains(text, "\x00") {
			return nil, errors.New("a string cannot be empty or have a zero byte")
		}
	}
	return append(fixed, strings.Join(texts, "\x00")+"\x00\x00"...), nil
}
