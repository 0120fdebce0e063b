package runner

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/cache"
)

// A snapshot is a file in the cache: the guest's memory, and after it QEMU's
// state. It is taken before the guest has looked at any disk or share, so
// their content is no part of it. Copies map the memory and never write it.

// resume returns a copy of the snapshot, and takes that first if need be.
func (p plan) resume(ctx context.Context) (*guestMachine, error) {
	m, err := p.assemble()
	if err != nil {
		return nil, err
	}
	key, err := p.snapshotKey(m)
	var saved *os.File
	if err == nil {
		saved, err = p.cache.File(ctx, key, func(f *os.File) error { return p.save(ctx, f, m.config.Memory) })
	}
	if err == nil {
		m.config.MemoryPath = m.config.Pass(saved)
		m.config.Resume = io.NewSectionReader(saved, m.config.Memory, math.MaxInt64-m.config.Memory)
		if err = m.start(ctx, p.Guest); err != nil && ctx.Err() == nil {
			err = errors.Join(err, p.cache.Remove([]cache.Entry{{Key: key}}))
		}
	}
	if err != nil {
		return nil, errors.Join(err, m.close())
	}
	return m, p.cache.Trim(time.Now())
}

func (p plan) save(ctx context.Context, f *os.File, memory int64) error {
	p.params.Exec, p.params.Env = "", nil // no secret gets into the cache
	if err := f.Truncate(memory); err != nil {
		return err
	}
	m, err := p.bootNew(ctx, f)
	if err != nil {
		return err
	}
	err = m.process.Save(ctx, io.NewOffsetWriter(f, memory))
	return cmp.Or(ctx.Err(), errors.Join(err, m.close()))
}

// snapshotKey has all that the guest has seen when it is saved.
func (p plan) snapshotKey(m *guestMachine) (cache.Key, error) {
	c := m.config
	parts := []string{fmt.Sprint(c.Arch, c.KVM, c.CPUs, c.Memory, c.Network != nil, p.spec.Scratch), c.Direct.Cmdline, p.params.Root.Filesystem}
	for _, s := range c.Direct.Shares {
		parts = append(parts, s.Tag)
	}
	program, err := os.Open(m.program)
	if err != nil {
		return "", err
	}
	defer program.Close()
	for _, f := range []*os.File{program, c.File(c.Direct.Kernel), c.File(c.Direct.Initrd)} {
		digest, err := p.digest(f)
		if err != nil {
			return "", err
		}
		parts = append(parts, digest)
	}
	if p.params.Root.Filesystem != "" {
		info, err := c.File(c.Drives[0].Layers[0].Path).Stat()
		if err != nil {
			return "", err
		}
		parts = append(parts, fmt.Sprint(info.Size()))
	}
	if c.KVM {
		// The guest has seen the host's processor and clock.
		id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
		parts = append(parts, string(id))
	}
	return cache.Snapshot.Key(parts...), nil
}

// digest reads a file only if the cache does not know it.
func (p plan) digest(f *os.File) (string, error) {
	var stat unix.Stat_t
	now := time.Now()
	if err := unix.Fstat(int(f.Fd()), &stat); err != nil {
		return "", err
	}
	id := cache.Identify(f.Name(), &stat, now)
	key := cache.Note.Key("digest", string(id[:]))
	if note := p.cache.Note(key); note != nil && !id.IsZero() {
		return string(note), nil
	}
	sum := sha256.New()
	_, err := io.Copy(sum, io.NewSectionReader(f, 0, stat.Size))
	if err == nil && !id.IsZero() {
		p.cache.SetNote(key, sum.Sum(nil))
	}
	return string(sum.Sum(nil)), err
}
