package partition

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/suggest"
)

// A Type is a partition type in both schemes. A zero field means that the scheme has no such type.
type Type struct {
	GUID uuid.UUID
	MBR  byte
}

const mbrLinux = 0x83

// The default type, and those that boot loaders look for.
var (
	Data     = newType("0fc63daf-8483-4772-8e79-3d69d8477de4", mbrLinux)
	ESP      = newType("c12a7328-f81f-11d2-ba4b-00a0c93ec93b", 0xEF)
	XBOOTLDR = newType("bc13c2ff-59e6-4262-a352-b275fd6f7172", 0xEA)
)

// types has the Discoverable Partitions Specification's names where it has one.
var types = map[string]Type{
	"esp":        ESP,
	"xbootldr":   XBOOTLDR,
	"root-amd64": newType("4f68bce3-e8cd-4db1-96e7-fbcaf984b709", mbrLinux),
	"root-arm64": newType("b921b045-1df0-41c3-af44-4c6f280d3fae", mbrLinux),
	"usr-amd64":  newType("8484680c-9521-48c6-9c11-b0720656f69e", mbrLinux),
	"usr-arm64":  newType("b0e01050-ee5f-4390-949a-9101b17104e9", mbrLinux),

	"root-verity-amd64":     newType("2c7357ed-ebd2-46d9-aec1-23d437ec2bf5", mbrLinux),
	"root-verity-arm64":     newType("df3300ce-d69f-4c92-978c-9bfb0f38d820", mbrLinux),
	"usr-verity-amd64":      newType("77ff5f63-e7b6-4633-acf4-1565b864c0e6", mbrLinux),
	"usr-verity-arm64":      newType("6e11a4e7-fbca-4ded-b9e9-e1a512bb664e", mbrLinux),
	"root-verity-sig-amd64": newType("41092b05-9fc8-4523-994f-2def0408b176", mbrLinux),
	"root-verity-sig-arm64": newType("6db69de6-29f4-4758-a7a5-962190f00ce3", mbrLinux),
	"usr-verity-sig-amd64":  newType("e7bb33fb-06cf-4e81-8273-e543b413e2e2", mbrLinux),
	"usr-verity-sig-arm64":  newType("c23ce4ff-44bd-4b00-b2d4-b41b3419e02a", mbrLinux),

	"user-home":  newType("773f91ef-66d4-49b5-bd83-d683bf40ad16", mbrLinux),
	"home":       newType("933ac7e1-2eb4-4f13-b844-0e14e2aef915", mbrLinux),
	"srv":        newType("3b8f8425-20e0-4f3b-907f-1a25a76f98e8", mbrLinux),
	"var":        newType("4d21b016-b534-45c2-a9fb-5c16e091fd2d", mbrLinux),
	"tmp":        newType("7ec6f557-3bc5-4aca-b293-16ef5df639d1", mbrLinux),
	"swap":       newType("0657fd6d-a4ab-43c4-84e5-0933c84b4f4f", 0x82),
	"data":       Data,
	"basic-data": newType("ebd0a0a2-b9e5-4433-87c0-68b6b72699c7", 0x0C),
	"bios-boot":  newType("21686148-6449-6e6f-744e-656564454649", 0),
}

func newType(guid string, mbr byte) Type { return Type{uuid.MustParse(guid), mbr} }

// ParseType reads a type's name, a GUID, or an MBR code such as "0x83".
// Names that lack an architecture, such as "root", are those of a.
func ParseType(s string, scheme Scheme, a arch.Arch) (Type, error) {
	t, ok := lookupType(s, a)
	switch {
	case !ok:
		var names []string
		for name := range types {
			names = append(names, strings.TrimSuffix(name, "-"+string(a)))
		}
		return t, fmt.Errorf("%q is not a partition type, a GUID or an MBR code%s", s, suggest.Hint(s, names))
	case scheme == GPT && t.GUID == uuid.Nil:
		return t, fmt.Errorf("%q is not a type for GPT; use a name or a GUID", s)
	case scheme == MBR && t.MBR == 0:
		return t, fmt.Errorf(`%q is not a type for MBR; use a name or a code such as "0x83"`, s)
	}
	return t, nil
}

// HoldsNoData reports whether an MBR entry of some type stands for another table, and not for a partition that can be mounted.
func HoldsNoData(code byte) bool { return code == mbrProtective || IsExtended(code) }

// ParseHybridType reads the name or the code of the type that a GPT partition has in a hybrid MBR.
func ParseHybridType(s string, a arch.Arch) (byte, error) {
	t, err := ParseType(s, MBR, a)
	if err != nil {
		return 0, err
	}
	if HoldsNoData(t.MBR) {
		return 0, fmt.Errorf(`%q is the type of an entry that holds no data; use one such as "0x0c" or "0x83"`, s)
	}
	return t.MBR, nil
}

func lookupType(s string, a arch.Arch) (Type, bool) {
	for _, name := range []string{s, s + "-" + string(a)} {
		if t, ok := types[name]; ok {
			return t, true
		}
	}
	var t Type
	if digits, ok := strings.CutPrefix(s, "0x"); ok {
		code, err := strconv.ParseUint(digits, 16, 8)
		if err != nil {
			return t, false
		}
		t.MBR = byte(code)
	} else if err := t.GUID.UnmarshalText([]byte(s)); err != nil {
		return t, false
	}
	for _, boot := range []Type{ESP, XBOOTLDR} {
		if t.GUID == boot.GUID || t.MBR == boot.MBR {
			return boot, true
		}
	}
	return t, true
}

// In returns the type as a table of the scheme has it, or "" if there is no table.
func (t Type) In(s Scheme) string {
	switch s {
	case None:
		return ""
	case MBR:
		return fmt.Sprintf("0x%02x", t.MBR)
	default:
		return t.GUID.String()
	}
}

// HybridTypeText returns an entry's type in a hybrid MBR, or "" if it is not listed in one.
func (e Entry) HybridTypeText() string {
	if e.HybridType == 0 {
		return ""
	}
	return Type{MBR: e.HybridType}.In(MBR)
}

// Flags are a GPT partition's attributes.
type Flags uint64

// LastAttribute is the number of the highest bit of Flags.
const LastAttribute = 63

// legacyBIOSBootable is the attribute that stands for MBR's boot flag.
const legacyBIOSBootable = 1 << 2

// FlagNames has the flags of the UEFI specification and of the Discoverable Partitions Specification.
var FlagNames = map[string]Flags{"required": 1 << 0, "no-block-io": 1 << 1, "growfs": 1 << 59, "read-only": 1 << 60, "no-auto": 1 << 63}

// Names returns the names of those flags that have one, sorted.
func (f Flags) Names() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(FlagNames)), func(name string) bool { return f&FlagNames[name] == 0 })
}

// AttributeBits returns the numbers of the bits that are set in a GPT entry's attributes, from the lowest up.
func (e Entry) AttributeBits() (bits []int) {
	for bit := range LastAttribute + 1 {
		if e.attributes()&(1<<bit) != 0 {
			bits = append(bits, bit)
		}
	}
	return bits
}

func (e Entry) attributes() uint64 {
	if e.Bootable {
		return uint64(e.Flags) | legacyBIOSBootable
	}
	return uint64(e.Flags)
}

// VerityType returns the type of the partition that holds the hashes of one of type t.
func VerityType(t Type) Type {
	for name, known := range types {
		if role, architecture, _ := strings.Cut(name, "-"); known == t && types[role+"-verity-"+architecture] != (Type{}) {
			return types[role+"-verity-"+architecture]
		}
	}
	return Data
}

// Name returns the type's name, or "" if it has none of its own.
func (t Type) Name() string {
	for name, known := range types {
		if t.GUID == known.GUID {
			return name
		}
	}
	return ""
}
