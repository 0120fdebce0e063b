package vm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/bytesize"
)

// MemorySize returns the size of the memory as QEMU has it, in whole MiB.
func (b Board) MemorySize() int64 { return bytesize.RoundUp(b.Memory, bytesize.MiB) }

// chooseMemory sets the file that will hold the guest's memory, if any will.
func (m *Machine) chooseMemory(power Power) (err error) {
	switch {
	case power.From != nil:
		m.lastMemory = power.From.Memory
		return nil
	case power.Memory != nil || !m.MemoryInFile:
		m.lastMemory = power.Memory
		return nil
	}
	m.lastMemory, err = m.BlankMemory()
	return err
}

// BlankMemory returns the own file of a machine that is off, emptied: nothing of an earlier boot may be mistaken for the next one's.
func (m *Machine) BlankMemory() (_ *os.File, err error) {
	if m.memory == nil {
		if m.memory, err = m.Host.MemoryFile(); err != nil {
			return nil, err
		}
	}
	if err := m.memory.Truncate(0); err != nil {
		return nil, err
	}
	return m.memory, m.memory.Truncate(m.MemorySize())
}

// ScanMemory calls scan with each stretch of memory that the last power-on has used. The slice is only valid during the call.
// A machine that shares a snapshot shows its memory as it was saved, as QEMU keeps its changes to itself.
func (m *Machine) ScanMemory(scan func([]byte)) error {
	return m.ScanMemoryAt(func(_ int64, data []byte) { scan(data) })
}

// ScanMemoryAt is [Machine.ScanMemory] with the offset of each stretch. While the power is on, any goroutine may call it.
func (m *Machine) ScanMemoryAt(scan func(offset int64, data []byte)) error {
	if m.lastMemory == nil {
		return nil
	}
	fd := int(m.lastMemory.Fd())
	memory, err := unix.Mmap(fd, 0, int(m.MemorySize()), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return os.NewSyscallError("mmap", err)
	}
	defer func() { _ = unix.Munmap(memory) }()

	// Reading a page that the guest has never used would make the host provide it.
	for start, end := nextData(fd, 0); start < end; start, end = nextData(fd, end) {
		scan(start, memory[start:end])
	}
	return nil
}

// nextData returns the first stretch of a file from an offset on that is no hole. It is empty if there is none.
func nextData(fd int, from int64) (start, end int64) {
	start, err := unix.Seek(fd, from, unix.SEEK_DATA)
	if err != nil {
		return 0, 0
	}
	end, _ = unix.Seek(fd, start, unix.SEEK_HOLE) // an error gives -1
	return start, end
}

// A Snapshot is the processor and memory of a machine that was running. With the [State] of its devices, it can run on.
type Snapshot struct {
	// Memory is mapped privately by each machine that goes on from here, unless IsOwn is set.
	Memory *os.File
	// IsOwn says that this is an early part of the very power-on that is starting, and Memory is from [Machine.BlankMemory].
	IsOwn bool
	// OSSince, unless zero, is when an operating system took over in that part.
	OSSince time.Time
	// Rest holds QEMU's migration stream, from Offset on.
	Rest   io.ReaderAt
	Offset int64
}

// HostBootID is part of the key of whatever is saved under KVM, where the guest has seen the host's processor and clock.
func HostBootID() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // a host that has KVM has this
	return string(id)
}

// Suspend takes a snapshot, whose files go to the machine's store, and switches the machine off.
func (m *Machine) Suspend(ctx context.Context) (*Snapshot, error) {
	if m.run == nil {
		return nil, ErrOff
	}
	rest, err := m.Host.TempFile()
	if err != nil {
		return nil, err
	}
	m.Store.Keep(rest)

	err = m.run.process.Save(ctx, rest)
	switch {
	case errors.Is(ctx.Err(), context.Canceled):
		return nil, ctx.Err()
	case err != nil:
		return nil, &QEMUError{fmt.Errorf("the machine cannot be saved: %w", err)}
	}
	if m.memory != nil && m.memory == m.lastMemory {
		m.Store.Keep(m.memory)
		m.memory = nil
	}
	return &Snapshot{Memory: m.lastMemory, Rest: rest}, m.Stop()
}
