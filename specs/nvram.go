package specs

import (
	"cmp"
	"crypto/x509"
	"path"
	"strings"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/format/efivar"
	"github.com/bootproof/bootproof/internal/rules/bls"
)

// NVRAM is what a machine's variable store holds before its first boot.
type NVRAM struct {
	// MicrosoftKeys starts from the distribution's store that has those enrolled.
	MicrosoftKeys bool
	// PK may be nil. With one, Secure Boot is on.
	PK           *x509.Certificate
	KEK, DB, DBX []*x509.Certificate

	Options []*BootOption
	// Order and Next name options. Order has them all unless the spec says otherwise.
	Order     []string
	Next      string
	Variables []Variable
}

// A BootOption is a Boot#### variable that starts a file on a drive.
type BootOption struct {
	Block
	Title, Drive, Partition, Path, Options string
}

// A VariableID names a UEFI variable.
type VariableID struct {
	Vendor uuid.UUID
	Name   string
}

// A Variable is a UEFI variable.
type Variable struct {
	VariableID
	Attributes uint32
	Data       []byte
}

func decodeNVRAM(b *body, m *Machine) (n NVRAM) {
	n.MicrosoftKeys, _ = lookup(b, "microsoft_keys", asBool)
	n.PK, _ = lookup(b, "pk", b.asCertificate)
	n.KEK, n.DB, n.DBX = list(b, "kek", b.asCertificate), list(b, "db", b.asCertificate), list(b, "dbx", b.asCertificate)
	b.onlyWith(b.has("pk") || b.has("secure_boot") || n.MicrosoftKeys, "pk, secure_boot or microsoft_keys, which turn Secure Boot on", "kek", "db", "dbx")
	keys, _ := lookup(b, "secure_boot", refTo[*SecureBoot](b, "secure_boot"))
	b.l.later(func() {
		if keys != nil {
			m.NVRAM.PK = cmp.Or(m.NVRAM.PK, keys.PK)
			m.NVRAM.KEK, m.NVRAM.DB = append(m.NVRAM.KEK, keys.KEK), append(m.NVRAM.DB, keys.Certificate)
		}
	})

	n.Options = readAll(b, named, "boot_option", func(b *body) *BootOption {
		o := &BootOption{Block: b.Block, Title: get(b, "title", asLine, b.Name), Drive: m.decodeDriveName(b), Partition: get(b, "partition", asString, "esp")}
		o.Path = path.Clean("/" + strings.ReplaceAll(get(b, "path", asLine, bls.FallbackPath(m.Arch)), `\`, "/"))
		o.Options = strings.Join(list(b, "options", asLine), " ")
		return o
	})
	var names []string
	for _, o := range n.Options {
		names = append(names, o.Name)
	}
	if n.Order = names; b.has("boot_order") {
		n.Order = list(b, "boot_order", oneOf(names...))
	}
	n.Next, _ = lookup(b, "boot_next", oneOf(names...))

	n.Variables = readAll(b, labelled, "variable", func(b *body) Variable {
		v := Variable{VariableID: decodeVariableID(b), Attributes: uint32(get(b, "attributes", between(1, 0x7F), int(efivar.Usual)))}
		b.exactlyOne("value", "text")
		if v.Data = decodeVariableData(b); v.Attributes&uint32(efivar.NonVolatile) == 0 {
			b.fail("attributes", "a variable in the store must be non-volatile, which is bit 0")
		}
		return v
	})
	return n
}

// decodeDriveName reads which drive a block means. Of a machine with one, it need not say.
func (m *Machine) decodeDriveName(b *body) string {
	if b.isNull("drive") && len(m.Drives) == 1 {
		return m.Drives[0].Name
	}
	return need(b, "drive", parsed(func(name string) (string, error) { return name, m.CheckDrive(name) }))
}

func decodeVariableID(b *body) VariableID {
	name := get(b, "name", asLine, b.syntax.Labels[0])
	return VariableID{Name: name, Vendor: get(b, "guid", asUUID, efivar.VendorOf(name))}
}

// decodeVariableData returns nil if the block gives no value.
func decodeVariableData(b *body) []byte {
	if text, ok := lookup(b, "text", asString); ok {
		return efivar.UTF16(text)
	}
	if value, ok := lookup(b, "value", parsed(decodeBinary)); ok {
		return []byte(value)
	}
	return nil
}
