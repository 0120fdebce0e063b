package runner

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/specs"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/efivar"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/textfile"
)

// The guest's memory is a file that the VM shares with QEMU. The firmware's
// volatile variables are in it, so they can be read with no help from the guest.

func (vm *VM) addMemory() (err error) {
	if vm.memory, err = vm.host.MemoryFile(); err != nil {
		return err
	}
	vm.owned, vm.config.Memory = append(vm.owned, vm.memory), bytesize.RoundUp(vm.machine.Memory, bytesize.MiB)
	return vm.clearMemory()
}

// ram returns the memory of the last power-on. That of a resumed machine stays as it was saved, as QEMU keeps its changes to itself.
func (vm *VM) ram() *os.File {
	if vm.resumed != nil {
		return vm.resumed.memory
	}
	return vm.memory
}

// clearMemory leaves nothing of an earlier boot to be mistaken for this one's.
func (vm *VM) clearMemory() error {
	return cmp.Or(vm.memory.Truncate(0), vm.memory.Truncate(vm.config.Memory))
}

// volatile returns a volatile variable, or nil.
func (vm *VM) volatile(id efivar.ID) ([]byte, error) {
	fd := int(vm.ram().Fd())
	memory, err := unix.Mmap(fd, 0, int(vm.config.Memory), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	defer func() { _ = unix.Munmap(memory) }()
	var values [][]byte
	// Reading a page that the guest has never used would make the host provide it.
	for end := int64(0); err == nil; {
		var start int64
		if start, err = unix.Seek(fd, end, unix.SEEK_DATA); err == nil {
			end, err = unix.Seek(fd, start, unix.SEEK_HOLE)
			values = append(values, efivar.Find(memory[start:max(start, end)], id)...)
		}
	}
	switch values = slices.CompactFunc(values, bytes.Equal); len(values) {
	case 0:
		return nil, nil
	case 1:
		return values[0], nil
	}
	return nil, fmt.Errorf("the machine's memory holds several values of the variable %s", id.Name)
}

// lookForEntry asks systemd-boot's variables which entry it has started. It is
// told whether the boot is over, and settles the question as soon as that can be done.
func (s *session) lookForEntry(over bool) {
	// A network loader may yet give way to systemd-boot.
	if s.entrySettled || !over && (s.starts == nil || s.observed.From == specs.NetworkDrive) {
		return
	}
	selected, err := s.vm.volatile(efivar.ID{Vendor: efivar.Loader, Name: "LoaderEntrySelected"})
	var info []byte
	if selected == nil && err == nil && (over || s.spokeSinceStart) {
		info, err = s.vm.volatile(efivar.ID{Vendor: efivar.Loader, Name: "LoaderInfo"})
	}
	switch {
	case err != nil:
		s.noEntry = err.Error()
	case selected != nil:
		s.observed.Entry = textfile.Printable(bls.IDOf(efivar.Text(selected)))
	case s.starts == nil:
		s.noEntry = "the firmware started no loader"
	// systemd-boot announces itself before it prints anything.
	case (over || s.spokeSinceStart) && !strings.HasPrefix(efivar.Text(info), "systemd-boot"):
		s.noEntry = "only systemd-boot tells which entry it starts, and the firmware started another program; assert a marker of the entry instead"
	case over:
		s.noEntry = "systemd-boot had started none when the boot ended"
	default:
		return
	}
	s.entrySettled = true
}
