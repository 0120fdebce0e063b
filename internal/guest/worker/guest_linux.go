package worker

import (
	"errors"
	"io"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/early"
)

// serveInGuest does a job on the machine's disk. It returns only if the host cannot be told what went wrong.
func serveInGuest() error {
	early.LoadModules(ModuleList)
	port, err := early.OpenPort()
	if err != nil {
		return err
	}
	host := newConn(port)
	host.end(workOnDisk(host))
	_, _ = io.Copy(io.Discard, host.in)
	return errors.New("the host has not switched the machine off")
}

const disk = "/disk"

func workOnDisk(host *conn) (status int, err error) {
	if err := early.Mount("/dev/vda", disk, "ext4", syscall.MS_NOATIME, "nobarrier,noinit_itable,noauto_da_alloc"); err != nil {
		return 0, early.Wrap("mount the tree's disk", err)
	}
	job, err := host.awaitJob()
	if err != nil {
		return 0, err
	}
	if err := syscall.Settimeofday(&syscall.Timeval{Sec: job.Time}); err != nil {
		return 0, early.Wrap("set the clock", err)
	}
	if err := early.StartNetwork(job.Network); err != nil {
		return 0, early.Wrap("set up the network", err)
	}
	for _, port := range job.LoopbackPorts {
		if err := forwardToHost(port); err != nil {
			return 0, early.Wrap("forward a port to the host", err)
		}
	}
	if err := mountRoot(disk, job); err != nil {
		return 0, err
	}

	status, err = runCommands(host, disk+rootDir, job.Commands)
	if status != 0 || err != nil {
		return status, err
	}
	// This writes all out, and leaves the journal empty.
	return 0, early.Wrap("write the tree out", syscall.Mount("", disk, "", syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))
}
