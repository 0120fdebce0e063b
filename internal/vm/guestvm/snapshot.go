package guestvm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
)

// A guest's snapshot is a file in the cache: its memory, and after that QEMU's
// state. It is taken before the guest has looked at any disk or share, so
// their content is no part of it. Copies map the memory and never write it.
// Shares go by 9p, as QEMU cannot save a virtio-fs device.

// resume starts a copy of the snapshot, and takes that first if need be.
func (g *Guest) resume(ctx context.Context, exec string) error {
	c, err := cache.Open(g.machine.Host)
	if err != nil {
		return err
	}
	key, err := g.snapshotKey(c)
	if err != nil {
		return err
	}
	saved, err := c.File(ctx, key, func(f *os.File) error { return g.takeSnapshot(ctx, f) })
	if err != nil {
		return err
	}
	defer saved.Close()

	from := &vm.Snapshot{Memory: saved, Rest: saved, Offset: g.machine.MemorySize()}
	err = g.powerOn(ctx, device.WorkloadRun{Exec: exec}, vm.Power{From: from})
	if isQEMUs(err) {
		return errors.Join(err, c.Remove([]cache.Entry{{Key: key}}))
	}
	if err != nil {
		return err
	}
	if err := c.Trim(time.Now()); err != nil {
		g.machine.Warn("the cache could not be pruned: " + err.Error())
	}
	return nil
}

func (g *Guest) takeSnapshot(ctx context.Context, f *os.File) error {
	size := g.machine.MemorySize()
	if err := f.Truncate(size); err != nil {
		return err
	}
	// With no command and no environment, no secret gets into the cache.
	if err := g.bootCold(ctx, device.WorkloadRun{NoEnv: true}, vm.Power{Memory: f}); err != nil {
		return err
	}
	err := g.machine.Process().Save(ctx, io.NewOffsetWriter(f, size))
	err = errors.Join(err, g.machine.Kill())
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

// snapshotKey covers all that the guest has seen when it is saved.
func (g *Guest) snapshotKey(c *cache.Cache) (cache.Key, error) {
	m := g.machine
	parts := []string{fmt.Sprint(m.Arch, m.UsesKVM(), m.CPUs, m.MemorySize()), g.kernel.Cmdline(m.Arch), g.workload.Filesystem}
	for _, d := range m.Devices() {
		seen, err := seenOf(d)
		if err != nil {
			return "", err
		}
		parts = append(parts, fmt.Sprintf("%T %s", d, seen))
	}

	program, err := os.Open(m.Program())
	if err != nil {
		return "", err
	}
	defer program.Close()
	kernel, initramfs := g.kernel.OpenFiles()
	for _, f := range []*os.File{program, kernel, initramfs} {
		sum, err := c.Digest(f)
		if err != nil {
			return "", err
		}
		parts = append(parts, sum)
	}

	if m.UsesKVM() {
		parts = append(parts, vm.HostBootID())
	}
	return cache.Snapshot.Key(parts...), nil
}

// seenOf returns what a guest that has only booted knows of a device, beside its kind.
func seenOf(d vm.Device) (string, error) {
	switch d := d.(type) {
	case *device.Share:
		return d.Tag, nil
	case *device.Scratch:
		return fmt.Sprint(d.Size), nil
	case *device.Drive:
		content, err := d.Content()
		if err != nil {
			return "", err
		}
		return fmt.Sprint(content.Size()), nil
	}
	return "", nil
}
