package qemu

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"
)

// A Direct boot starts a kernel with no firmware and no loader.
type Direct struct {
	Kernel, Initrd, Cmdline string
	Shares                  []Share
	// Channel is the socket behind a virtio serial port.
	Channel *os.File
	// Resume, unless nil, is what Save wrote. The machine then goes on from there, and leaves its memory's file as it is.
	Resume io.Reader
}

// A Share is a folder of the host.
type Share struct {
	Tag, Path string
	ReadOnly  bool
	// Daemon, unless nil, is a socket that is connected to a virtio-fs server. Otherwise QEMU serves the folder by 9p.
	Daemon *os.File
}

func (c *Config) directArgs() []string {
	d := c.Direct
	if d == nil {
		return nil
	}
	args := []string{
		"-chardev", fmt.Sprint("socket,id=channel,fd=", c.fd(d.Channel)),
		"-device", "virtio-serial-pci,max_ports=2" + modern, "-device", "virtserialport,chardev=channel",
	}
	for i, s := range d.Shares {
		if s.Daemon != nil {
			args = append(args, "-chardev", fmt.Sprintf("socket,id=share%d,fd=%d", i, c.fd(s.Daemon)),
				"-device", fmt.Sprintf("vhost-user-fs-pci,chardev=share%d,tag=%s", i, quote(s.Tag)))
			continue
		}
		// The guest's root is the user that QEMU runs as.
		server := fmt.Sprintf("local,id=share%d,security_model=none,multidevs=remap,path=%s", i, quote(s.Path))
		if s.ReadOnly {
			server += ",readonly=on"
		}
		args = append(args, "-fsdev", server, "-device", fmt.Sprintf("virtio-9p-pci,fsdev=share%d,mount_tag=%s", i, quote(s.Tag))+modern)
	}
	if d.Resume != nil {
		return append(args, "-incoming", "defer") // the kernel is in its memory already
	}
	return append(args, "-kernel", d.Kernel, "-initrd", d.Initrd, "-append", d.Cmdline)
}

// modern spares a device the I/O ports of old drivers, of which there are not enough for many.
const modern = ",disable-legacy=on"

// Save writes the machine's state, but for its memory, which stays in its file. The machine runs no further.
func (p *Process) Save(ctx context.Context, w io.Writer) error {
	defer context.AfterFunc(ctx, p.Kill)()
	state, err := p.migrate("migrate")
	if err != nil {
		return err
	}
	defer state.Close()
	if _, err := io.Copy(w, state); err != nil {
		return err
	}
	// The end of the stream may be seen just before the outcome is.
	for {
		var reply struct {
			Return struct {
				Status string
				Reason string `json:"error-desc"`
			}
		}
		raw, err := p.monitor.run(`{"execute":"query-migrate"}`)
		if err == nil {
			err = json.Unmarshal(raw, &reply)
		}
		switch {
		case err != nil, reply.Return.Status == "completed":
			return err
		case reply.Return.Status == "failed":
			return errors.New("QEMU could not save the machine: " + reply.Return.Reason)
		}
		time.Sleep(time.Millisecond)
	}
}

func (p *Process) resume(saved io.Reader) error {
	state, err := p.migrate("migrate-incoming")
	if err != nil {
		return err
	}
	defer state.Close()
	_, err = io.Copy(state, saved)
	return err
}

// migrate starts a migration in either direction, and returns the other end of its stream.
func (p *Process) migrate(command string) (*os.File, error) {
	ours, theirs, err := SocketPair()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	_, err = p.monitor.socket.RunWithFile([]byte(`{"execute":"getfd","arguments":{"fdname":"state"}}`), theirs)
	for _, command := range []string{
		`{"execute":"migrate-set-capabilities","arguments":{"capabilities":[{"capability":"x-ignore-shared","state":true}]}}`,
		`{"execute":"` + command + `","arguments":{"uri":"fd:state"}}`,
	} {
		if err == nil {
			_, err = p.monitor.run(command)
		}
	}
	if err != nil {
		return nil, errors.Join(err, ours.Close())
	}
	return ours, nil
}
