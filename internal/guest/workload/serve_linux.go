package workload

import (
	"cmp"
	"errors"
	"os"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/bootproof/bootproof/internal/guest/channel"
	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/rules/envelope"
)

// serve does what the host asks, and never waits on a command to do so.
func serve(host *channel.Conn, p *envelope.Params) error {
	go reap()
	env := newEnvironment(p)
	if p.Strategy == envelope.Agent {
		if err := startDesktop(env, p.Display); err != nil {
			return err
		}
	}
	streams := map[uint32]*stream{}
	for {
		f, err := host.Receive()
		if err != nil {
			return early.Wrap("read from the host", err)
		}
		if f.Kind == channel.Start || f.Kind == channel.Desktop {
			streams[f.Stream] = &stream{host: host, id: f.Stream, input: make(chan []byte, 2), sync: len(p.Shares) > len(p.ReadOnlyShares)}
		}
		size, text := channel.CutSize(f.Data)
		switch s := streams[f.Stream]; {
		case s == nil:
		case f.Kind == channel.Start:
			s.begin(s.run(env, cmp.Or(string(text), p.Exec), size, p.Capture))
		case f.Kind == channel.Desktop:
			s.begin(s.connect(desktopSocket))
		case f.Kind == channel.Input:
			s.input <- f.Data // the host waits for Taken, so there is room
		case f.Kind == channel.Resize && s.terminal:
			resize(s.in, size)
		case f.Kind == channel.Signal && s.process != nil && len(f.Data) == 1:
			_ = syscall.Kill(-s.process.pid, syscall.Signal(f.Data[0])) // it may have just ended
		}
	}
}

// A stream is a command or a socket.
type stream struct {
	host  *channel.Conn
	id    uint32
	input chan []byte
	// sync is set if the host may be waiting for files.
	sync bool

	in       *os.File
	outs     map[channel.Kind]*os.File
	terminal bool     // in is one
	process  *process // nil for a socket
}

// send leaves errors to the next Receive.
func (s *stream) send(kind channel.Kind, data ...byte) { _ = s.host.Send(kind, s.id, data...) }

func (s *stream) run(env environment, text string, size channel.Size, capture bool) (err error) {
	var theirs []int
	defer func() {
		for _, fd := range theirs {
			_ = syscall.Close(fd)
		}
	}()
	// Our ends do not block, so that a read can be called off. Theirs do, as programs expect.
	pipe := func(ours int) *os.File {
		var ends [2]int
		if err = cmp.Or(err, syscall.Pipe2(ends[:], syscall.O_CLOEXEC)); err != nil {
			return nil
		}
		theirs, err = append(theirs, ends[1-ours]), syscall.SetNonblock(ends[ours], true)
		return os.NewFile(uintptr(ends[ours]), "pipe")
	}
	var stdio []uintptr
	switch s.terminal = size != (channel.Size{}); {
	case s.terminal:
		var fd int
		if s.in, fd, err = openTerminal(size); err != nil {
			return err
		}
		theirs, stdio, s.outs = []int{fd}, []uintptr{uintptr(fd), uintptr(fd)}, map[channel.Kind]*os.File{channel.Stdout: s.in}
	case capture:
		s.in = pipe(1)
		s.outs = map[channel.Kind]*os.File{channel.Stdout: pipe(0), channel.Stderr: pipe(0)}
	default:
		s.in = pipe(1)
	}
	for _, fd := range theirs {
		openToAll(fd)
		stdio = append(stdio, uintptr(fd))
	}
	if err == nil {
		s.process, err = env.start(text, append(stdio, 1, 2)[:3], s.terminal) // ours are the console
	}
	return err
}

// begin goes on from an attempt to start.
func (s *stream) begin(err error) {
	if err != nil {
		failure := startError{err, 126}
		errors.As(err, &failure)
		s.send(channel.Stderr, []byte("bootproof: "+err.Error()+"\n")...)
		s.send(channel.Exit, failure.status)
		return
	}
	s.send(channel.Started)
	go s.feed()
	go s.follow()
}

func (s *stream) feed() {
	for data := range s.input {
		if len(data) == 0 {
			break
		}
		if _, err := s.in.Write(data); err != nil {
			return // with no Taken, the host sends no more
		}
		s.send(channel.Taken)
	}
	if s.terminal {
		_, _ = s.in.WriteString("\x04")
	} else {
		_ = s.in.Close()
	}
}

// follow passes on output until the command ends, whatever it leaves running.
func (s *stream) follow() {
	var copying sync.WaitGroup
	for kind, out := range s.outs {
		copying.Add(1)
		go func() {
			defer copying.Done()
			s.copy(kind, out)
		}()
	}
	var status byte
	if s.process != nil {
		status = <-s.process.exited
		for _, out := range s.outs {
			_ = out.SetReadDeadline(time.Now())
		}
	}
	copying.Wait()
	if s.sync {
		syscall.Sync()
	}
	if s.outs == nil {
		early.DrainConsole()
	}
	s.send(channel.Exit, status)
}

func (s *stream) copy(kind channel.Kind, out *os.File) {
	buf := make([]byte, channel.Chunk)
	n, err := out.Read(buf)
	for ; err == nil; n, err = out.Read(buf) {
		s.send(kind, buf[:n]...)
	}
	// The command has ended. What it wrote is at most what a pipe can hold.
	const largestPipe = 1 << 20
	control(out, func(fd uintptr) {
		for total := 0; total < largestPipe; total += n {
			if n, _ = syscall.Read(int(fd), buf); n <= 0 {
				break
			}
			s.send(kind, buf[:n]...)
		}
	})
	// What it left running must neither block nor die of a broken pipe.
	go func() {
		defer out.Close()
		for err := out.SetReadDeadline(time.Time{}); err == nil; {
			_, err = out.Read(buf)
		}
	}()
}

// control spares f the call of Fd, which would make it block.
func control(f *os.File, use func(fd uintptr)) {
	if raw, err := f.SyscallConn(); err == nil {
		_ = raw.Control(use)
	}
}

func openTerminal(size channel.Size) (ours *os.File, theirs int, err error) {
	if ours, err = os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0); err != nil {
		return nil, 0, early.Wrap("a terminal needs CONFIG_UNIX98_PTYS", err)
	}
	number := make([]byte, 4)
	control(ours, func(fd uintptr) {
		err = cmp.Or(early.Ioctl(fd, syscall.TIOCSPTLCK, number), early.Ioctl(fd, syscall.TIOCGPTN, number))
	})
	if resize(ours, size); err == nil {
		theirs, err = syscall.Open("/dev/pts/"+strconv.Itoa(int(le.Uint32(number))), syscall.O_RDWR|syscall.O_NOCTTY|syscall.O_CLOEXEC, 0)
	}
	return ours, theirs, err
}

func resize(terminal *os.File, size channel.Size) {
	control(terminal, func(fd uintptr) { _ = early.Ioctl(fd, syscall.TIOCSWINSZ, append(size.Encode(), 0, 0, 0, 0)) })
}
