package system

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/efivar"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/rules/install"
	"github.com/bootproof/bootproof/internal/rules/product"
)

const variablesDir = "/sys/firmware/efi/efivars"

func variablePath(id efivar.ID) string {
	return fmt.Sprintf("%s/%s-%s", variablesDir, id.Name, id.Vendor)
}

// variable returns nil for one that does not exist. The file starts with its attributes.
func variable(id efivar.ID) []byte {
	data, _ := os.ReadFile(variablePath(id))
	return decode.Buf(data).From(4)
}

// setVariable reads it back, as firmware has been known to drop a write and say nothing.
func setVariable(id efivar.ID, data []byte) error {
	if bytes.Equal(variable(id), data) {
		return nil
	}
	if old, err := os.Open(variablePath(id)); err == nil {
		_ = unix.IoctlSetPointerInt(int(old.Fd()), unix.FS_IOC_SETFLAGS, 0) // Linux makes most of them immutable
		_ = old.Close()
	}
	f, err := os.OpenFile(variablePath(id), os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = f.Write(append(binary.LittleEndian.AppendUint32(nil, uint32(efivar.Usual)), data...))
	if err == nil && !bytes.Equal(variable(id), data) {
		err = fmt.Errorf("the firmware did not keep %s", id.Name)
	}
	return err
}

func secureBoot() bool {
	return bytes.Equal(variable(efivar.ID{Vendor: efivar.Global, Name: "SecureBoot"}), []byte{1})
}

// register puts the product first in the firmware's order. Recovery is started as it is, so that it needs neither the loader nor an entry.
func (m *machine) register() error {
	normal, err := m.loadOption(m.Title(product.Normal), product.RoleESP, m.LoaderPath())
	if err != nil {
		return err
	}
	e := m.Entry(product.Boot{Mode: product.Recovery, Partitions: m.Partitions})
	recovery, err := m.loadOption(e.Title, m.Partitions.BootRole(), e.Linux)
	if err != nil {
		return err
	}
	recovery.Options = "initrd=" + strings.ReplaceAll(e.Initrds[0], "/", `\`) + " " + e.Options

	var order []uint16
	for _, option := range []efivar.LoadOption{normal, recovery} {
		number := optionNumber(option.Title)
		if err := setVariable(efivar.BootOption(int(number)), option.Bytes()); err != nil {
			return err
		}
		order = append(order, number)
	}
	for old := range slices.Chunk(decode.Buf(variable(efivar.BootOrder)), 2) {
		if !slices.Contains(order, uint16(old.U16(0))) {
			order = append(order, uint16(old.U16(0)))
		}
	}
	data, _ := binary.Append(nil, binary.LittleEndian, order) // it has a fixed size
	if err := setVariable(efivar.BootOrder, data); err != nil {
		return err
	}
	// Another system's loader.conf stays as it is. These win over it.
	if conf, _ := os.ReadFile(product.ESP + bls.LoaderConfPath); !strings.Contains(string(conf), m.DefaultPattern()) {
		return cmp.Or(setVariable(efivar.ID{Vendor: efivar.Loader, Name: "LoaderEntryDefault"}, efivar.UTF16(m.DefaultPattern())),
			setVariable(efivar.ID{Vendor: efivar.Loader, Name: "LoaderConfigTimeout"}, efivar.UTF16(fmt.Sprint(m.MenuSeconds))))
	}
	return nil
}

// loadOption returns one that starts a program on a role's partition.
func (m *machine) loadOption(title string, on product.Role, program string) (efivar.LoadOption, error) {
	p := m.await(0, func(p *install.Part) bool { return p.UUID == m.Partitions[on] })
	if p == nil {
		return efivar.LoadOption{}, fmt.Errorf("the %s is gone", on.TypeName())
	}
	option := efivar.LoadOption{Title: title, Table: p.Disk.Table, Partition: p.Entry, Path: program}
	option.Table.SectorSize = p.Disk.SectorSize
	return option, nil
}

// optionNumber returns that of the option with a title, as an earlier install has left, or else a free one.
func optionNumber(title string) (number uint16) {
	taken := map[uint16]bool{}
	entries, _ := os.ReadDir(variablesDir)
	for _, e := range entries {
		var n uint16
		if _, err := fmt.Sscanf(e.Name(), "Boot%04X-", &n); err == nil {
			if taken[n] = true; efivar.Text(decode.Buf(variable(efivar.BootOption(int(n)))).From(6)) == title {
				return n
			}
		}
	}
	for taken[number] {
		number++
	}
	return number
}
