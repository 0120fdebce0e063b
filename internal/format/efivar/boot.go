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

func bootOption(number int) ID { return ID{Global, fmt.Sprintf("Boot%04X", number)} }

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
	const active, media, hardDrive, filePath, end, endEntire = 1, 4, 1, 4, 0x7F, 0xFF
	node := func(kind, subtype byte, data []byte) []byte {
		return append(le.AppendUint16([]byte{kind, subtype}, uint16(4+len(data))), data...)
	}
	p, sector := o.Partition, o.Table.SectorSize
	signature := append(guidBytes(p.ID), 2, 2)
	if o.Table.Scheme == partition.MBR {
		signature = slices.Concat(guidBytes(o.Table.ID)[:4], make([]byte, 12), []byte{1, 1})
	}
	place := le.AppendUint64(le.AppendUint64(le.AppendUint32(nil, uint32(p.Number)), uint64(p.Offset/sector)), uint64(p.Size/sector))
	path := slices.Concat(node(media, hardDrive, append(place, signature...)),
		node(media, filePath, UTF16(strings.ReplaceAll(o.Path, "/", `\`))), node(end, endEntire, nil))
	b := slices.Concat(le.AppendUint16(le.AppendUint32(nil, active), uint16(len(path))), UTF16(o.Title), path)
	if o.Options != "" {
		b = append(b, UTF16(o.Options)...)
	}
	return b
}

// AddBootOption gives an option the first free number, and returns that as BootOrder and BootNext hold it.
func (s *Store) AddBootOption(o LoadOption) []byte {
	for number := 0; ; number++ {
		if _, taken := s.Get(bootOption(number)); !taken {
			s.Set(Variable{ID: bootOption(number), Attributes: Usual, Data: o.Bytes()})
			return le.AppendUint16(nil, uint16(number))
		}
	}
}

// BootTitles returns the titles of the options in BootOrder.
func (s *Store) BootTitles() (titles []string) {
	order, _ := s.Get(BootOrder)
	for number := range slices.Chunk(decode.Buf(order), 2) {
		if option, ok := s.Get(bootOption(number.U16(0))); ok {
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
		option, _ := s.Get(bootOption(number.U16(0)))
		path := decode.Buf(option).From(6 + len(UTF16(Text(decode.Buf(option).From(6)))))
		if node := path.U16(0); bytes.HasSuffix(option, guidBytes(autoCreated)) || node == media|firmwareVolume<<8 || node == hardware|memoryMapped<<8 {
			s.Set(Variable{ID: bootOption(number.U16(0))})
		} else {
			order = append(order, number...)
		}
	}
	s.Set(Variable{ID: BootOrder, Attributes: Usual, Data: order})
}
