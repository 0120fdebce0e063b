package smbios_test

import (
	"encoding/binary"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/smbios"
)

func structuresOf(items ...string) ([][]byte, error) {
	var s smbios.Settings
	if err := s.AddAll(items, nil); err != nil {
		return nil, err
	}
	return s.Structures()
}

// dump returns structures as dmidecode reads them from a file: after an entry point of SMBIOS 3.0.
func dump(structures [][]byte) string {
	const entrySize, tableOffset, checksum = 0x18, 0x20, 5
	table := slices.Concat(slices.Concat(structures...), []byte{127, 4, 0, 127, 0, 0})
	entry := make([]byte, tableOffset)
	copy(entry, []byte{'_', 'S', 'M', '3', '_', 0, entrySize, 3, 0, 0, 1})
	binary.LittleEndian.PutUint32(entry[0x0C:], uint32(len(table)))
	binary.LittleEndian.PutUint64(entry[0x10:], tableOffset)
	var sum byte
	for _, c := range entry {
		sum += c
	}
	entry[checksum] = -sum
	return string(entry) + string(table)
}

func TestDmidecodeReadsWhatWasSet(t *testing.T) {
	structures, err := structuresOf(
		"first, with a comma", "type=11,value=second,value=a,,b",
		"type=1,serial=ds=nocloud;h=a,uuid=00112233-4455-6677-8899-aabbccddeeff", "type=1,family=F,sku=S,product=P,version=V",
		"type=2,manufacturer=Maker,asset=board tag,location=slot", "type=3,asset=case tag,sku=case sku",
	)
	fixtures.Check(t, err)
	dir := fixtures.WriteFiles(t, map[string]string{"dump": dump(structures)})
	fixtures.WantText(t, fixtures.Judge(t, "dmidecode", "--from-dump", filepath.Join(dir, "dump")),
		"String 1: first, with a comma\n\tString 2: second\n\tString 3: a,b\n",
		"Manufacturer: QEMU\n\tProduct Name: P\n\tVersion: V\n\tSerial Number: ds=nocloud;h=a\n",
		"UUID: 00112233-4455-6677-8899-aabbccddeeff\n\tWake-up Type: Power Switch\n\tSKU Number: S\n\tFamily: F\n",
		"Manufacturer: Maker", "Asset Tag: board tag", "Location In Chassis: slot\n\tChassis Handle: 0x0300\n\tType: Motherboard",
		"Asset Tag: case tag\n\tBoot-up State: Safe", "SKU Number: case sku",
	)
}

func TestWhatSMBIOSCannotHoldIsRefused(t *testing.T) {
	for want, items := range map[string][]string{
		"cannot be empty":        {""},
		"zero byte":              {"a\x00b"},
		"type 4 cannot be set":   {"type=4,serial=1"},
		`did you mean "serial"`:  {"type=1,seriel=1"},
		"written twice":          {"type=1,serial=a,b"},
		"not a UUID":             {"type=1,uuid=1"},
		`only the field "value"`: {"type=11,path=/etc/hostname"},
		"there are 256 strings":  slices.Repeat([]string{"a"}, smbios.MaxStrings+1),
		"holds 60":               {strings.Repeat("a", smbios.MaxSize)},
	} {
		_, err := structuresOf(items...)
		fixtures.WantError(t, err, want)
	}
}

func FuzzSettings(f *testing.F) {
	f.Add("type=1,serial=a,,b,uuid=00112233-4455-6677-8899-aabbccddeeff")
	f.Add("\xff\x00")
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = structuresOf(text)
		var s smbios.Settings
		s.AddCredential("name", text)
		if c, ok := smbios.ParseCredential(s.OEM[0]); !ok || c.Name != "name" || c.Value != text {
			t.Errorf("the credential %q comes back as %+v", text, c)
		}
	})
}
