package device

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"

	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/specs"
)

// The devices here are [vm.Identified]. A machine that has any other always boots cold.

// Identify implements [vm.Identified]. The guest sees only the order that it decides.
func (*EVE) Identify(io.Writer) error { return nil }

// Identify implements [vm.Identified].
func (*BIOS) Identify(io.Writer) error { return nil }

// Identify implements [vm.Identified].
func (d *Display) Identify(w io.Writer) error { return json.NewEncoder(w).Encode(d) }

// Identify implements [vm.Identified]. A login is input, and comes after every state.
func (*Login) Identify(io.Writer) error { return nil }

// Identify implements [vm.Identified].
func (d *SMBIOS) Identify(w io.Writer) error { return json.NewEncoder(w).Encode(d) }

// Identify implements [vm.Identified].
func (c *CloudInit) Identify(w io.Writer) error { return json.NewEncoder(w).Encode(c) }

// Identify implements [vm.Identified].
func (b *BootOrder) Identify(w io.Writer) error {
	_, err := fmt.Fprintf(w, "%q %q %t", b.Order.Policy, b.Order.Drives, b.StaleOptions)
	return err
}

// Identify implements [vm.Identified].
func (d *Drive) Identify(w io.Writer) error {
	if d.Bus == specs.NVMe {
		return &vm.UnknowableError{Reason: "QEMU cannot save a machine that has an NVMe drive"}
	}
	content, err := d.Content()
	if err != nil {
		return &vm.UnknowableError{Reason: fmt.Sprintf("only QEMU can read the drive %q", d.Name)}
	}
	_, err = fmt.Fprintln(w, d.Name, d.Bus, d.Slot, d.SectorSize, content.Size(), d.ReadOnly, d.Unplugged)
	return err
}

// Identify implements [vm.Identified].
func (n *NIC) Identify(io.Writer) error {
	if n.NAT {
		return &vm.UnknowableError{Reason: "its network reaches all that the host does"}
	}
	for _, f := range n.Forwards {
		if f.Host != 0 {
			return &vm.UnknowableError{Reason: fmt.Sprintf("others may connect to it by the host's port %d", f.Host)}
		}
	}
	return nil
}

// Identify implements [vm.Identified].
func (u *UEFI) Identify(w io.Writer) error {
	code, err := u.Code.Content()
	if err != nil {
		return err
	}
	fmt.Fprintln(w, u.Own, u.SecureBoot, code.Size())
	_, err = io.Copy(w, io.MultiReader(tree.NewReader(code), whole(u.flash)))
	return err
}

// File implements [vm.Chip].
func (u *UEFI) File() *os.File { return u.flash }

// Identify implements [vm.Identified].
func (t *TPM) Identify(w io.Writer) error {
	program, err := os.Open(t.program)
	if err != nil {
		return err
	}
	defer program.Close()
	_, err = io.Copy(w, io.MultiReader(program, whole(t.file)))
	return err
}

// File implements [vm.Chip].
func (t *TPM) File() *os.File { return t.file }

// whole reads all of a file, wherever its position is.
func whole(f *os.File) io.Reader { return io.NewSectionReader(f, 0, math.MaxInt64) }
