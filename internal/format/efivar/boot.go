package efivar

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/partition"
)

// The boot manager's variables.
var (
	BootOrder = ID{Global, "BootOrder"}
	BootNext  = ID{Global, "BootNext"}
)

// VendorOf returns the vendor of a variable with a well-known name, and otherwise Global.
func VendorOf(name string) uuid.UUID {
	switch {
	case name == "db" || name == "dbx":
		return Security
	case strings.HasPrefix(name, "Loader") || strings.HasPrefix(name, "Stub"):
		return Loader
	}
	return Global
}

// BootOption returns the id of a Boot#### variable.
func BootOption(number int) ID { return ID{Global, fmt.Sprintf("Boot%04X", number)} }

// A LoadOption is a Boot#### variable that starts a file on a partition.
type LoadOption struct {
	Title     string
	Table     partition.Table
	Partition partition.Entry
	Path      string
	// Options are handed to the program as text.
	Options string
}

// Bytes returns the EFI_LOAD_OPTION. It names the partition by its id, as installers do, so the drive may move.
func (o LoadOption) Bytes() []byte {
	const media, filePath = 4, 4
	file := node(media, filePath, UTF16(strings.ReplaceAll(o.Path, "/", `\`)))
	b := loadOption(o.Title, o.partitionPath(), file)
	if o.Options != "" {
		b = append(b, UTF16(o.Options)...)
	}
	return b
}

// partitionPath returns the device path of the partition. To firmware, a logical one lies within the extended one,
// which is a disk of its own that has no id and counts its partitions from 1.
func (o LoadOption) partitionPath() []byte {
	const inMBR, inGPT, idSize, mbrIDSize = 1, 2, 16, 4
	p := o.Partition
	if o.Table.Scheme != partition.MBR {
		return o.hardDriveNode(p, guidBytes(p.ID), inGPT)
	}
	diskID := make([]byte, idSize)
	copy(diskID, guidBytes(o.Table.ID)[:mbrIDSize])
	if p.Number < partition.FirstLogical || len(o.Table.Extended) == 0 {
		return o.hardDriveNode(p, diskID, inMBR)
	}
	p.Number -= partition.FirstLogical - 1
	return slices.Concat(o.hardDriveNode(o.Table.Extended[0], diskID, inMBR), o.hardDriveNode(p, make([]byte, idSize), inMBR))
}

// hardDriveNode returns the node for a partition. The kind of table is also the kind of its id.
func (o LoadOption) hardDriveNode(p partition.Entry, id []byte, tableKind byte) []byte {
	const media, hardDrive = 4, 1
	data := le.AppendUint32(nil, uint32(p.Number))
	data = le.AppendUint64(data, uint64(p.Offset/o.Table.SectorSize))
	data = le.AppendUint64(data, uint64(p.Size/o.Table.SectorSize))
	return node(media, hardDrive, slices.Concat(data, id, []byte{tableKind, tableKind}))
}

// NetworkOption returns the EFI_LOAD_OPTION for PXE over IPv4, by the Ethernet card in a PCI slot.
func NetworkOption(title string, slot byte, mac []byte) []byte {
	const hardware, pci, acpi, device, messaging, macAddress, ipv4, pciRoot, ethernet = 1, 1, 2, 1, 3, 11, 12, "\xd0\x41\x03\x0a", 1
	return loadOption(title, node(acpi, device, []byte(pciRoot+"\x00\x00\x00\x00")), node(hardware, pci, []byte{0, slot}),
		node(messaging, macAddress, slices.Concat(mac, make([]byte, 32-len(mac)), []byte{ethernet})), node(messaging, ipv4, make([]byte, 23)))
}

func node(kind, subtype byte, data []byte) []byte {
	return append(le.AppendUint16([]byte{kind, subtype}, uint16(4+len(data))), data...)
}

func loadOption(title string, nodes ...[]byte) []byte {
	const active, end, endEntire = 1, 0x7F, 0xFF
	path := slices.Concat(append(nodes, node(end, endEntire, nil))...)
	return slices.Concat(le.AppendUint16(le.AppendUint32(nil, active), uint16(len(path))), UTF16(title), path)
}

// AddBootOption gives an option the first free number, unless it has one, and returns that as BootOrder and BootNext hold it.
func (s *Store) AddBootOption(option []byte) []byte {
	for number := 0; ; number++ {
		if old, taken := s.Get(BootOption(number)); !taken || bytes.Equal(old, option) {
			s.Set(Variable{ID: BootOption(number), Attributes: Usual, Data: option})
			return le.AppendUint16(nil, uint16(number))
		}
	}
}

// BootTitles returns the titles of the options in BootOrder.
func (s *Store) BootTitles() (titles []string) {
	order, _ := s.Get(BootOrder)
	for number := range slices.Chunk(decode.Buf(order), 2) {
		if option, ok := s.Get(BootOption(number.U16(0))); ok {
			titles = append(titles, Text(decode.Buf(option).From(6)))
		}
	}
	return titles
}

// autoCreated is the data of the options that EDK II makes for each drive.
var autoCreated = uuid.MustParse("8108ac4e-9f11-4d59-850e-e21a522c59b2")

// DropFirmwareOptions removes the options that the firmware has made for drives and for its own programs, and will make again.
func (s *Store) DropFirmwareOptions() {
	const media, firmwareVolume, hardware, memoryMapped = 4, 7, 1, 3
	old, _ := s.Get(BootOrder)
	var order []byte
	for number := range slices.Chunk(decode.Buf(old), 2) {
		option, _ := s.Get(BootOption(number.U16(0)))
		path := decode.Buf(option).From(6 + len(UTF16(Text(decode.Buf(option).From(6)))))
		if node := path.U16(0); bytes.HasSuffix(option, guidBytes(autoCreated)) || node == media|firmwareVolume<<8 || node == hardware|memoryMapped<<8 {
			s.Set(Variable{ID: BootOption(number.U16(0))})
		} else {
			order = append(order, number...)
		}
	}
	s.Set(Variable{ID: BootOrder, Attributes: Usual, Data: order})
}
