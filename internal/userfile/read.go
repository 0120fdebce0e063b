package userfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/limits"
)

// writerPatience is how long a named pipe may be without a writer. One that the shell has just started may come a little late.
var writerPatience = 3 * time.Second

// ReadAll returns the content of a file that [Open] accepts.
func ReadAll(path string, limit int64) ([]byte, error) {
	r, err := Open(path, limit)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	var content bytes.Buffer
	content.Grow(int(r.size) + bytes.MinRead)
	_, err = content.ReadFrom(r)
	return content.Bytes(), err
}

// A Reader reads a file up to a limit, past which it fails.
type Reader struct {
	file *os.File
	// size is zero for a file that states none, such as a pipe or a file in /proc.
	size, limit, done int64
	// isStream is set for a pipe or a terminal, whose data is worth waiting for.
	isStream bool
	// mayLackWriter is set for a pipe that has shown no sign of one.
	mayLackWriter bool
}

// Open opens a file of up to limit bytes, which may be a pipe, a disk, /dev/null or the terminal on standard input.
// It refuses any other device. A regular file that states no size, as in /proc, also has the limit for what is read whole.
func Open(path string, limit int64) (*Reader, error) {
	info, err := os.Stat(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, &fs.PathError{Op: "open", Path: path, Err: pathErr.Err}
	}
	r := &Reader{limit: limit}
	switch mode := info.Mode(); {
	case mode.IsRegular() && info.Size() > limit:
		return nil, overLimit(path, limit)
	case mode.IsRegular() && info.Size() == 0:
		r.limit = min(limit, limits.InMemory)
	case mode.IsRegular():
		r.size = info.Size()
	case mode&fs.ModeNamedPipe != 0:
		r.isStream, r.mayLackWriter = true, true
	case mode&fs.ModeCharDevice != 0:
		if !isNullOrInput(info) {
			return nil, fmt.Errorf("%s is a device, which may never end; want a file", path)
		}
		r.isStream = true
	}
	// Without O_NONBLOCK, opening a named pipe would wait for a writer.
	r.file, err = os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	return r, nil
}

func isNullOrInput(device fs.FileInfo) bool {
	if null, err := os.Stat(os.DevNull); err == nil && os.SameFile(device, null) {
		return true
	}
	input, err := os.Stdin.Stat()
	return err == nil && os.SameFile(device, input)
}

func overLimit(path string, limit int64) error {
	return fmt.Errorf("%s is over the limit of %s", path, bytesize.Format(limit))
}

// Close closes the file.
func (r *Reader) Close() error { return r.file.Close() }

// Read implements io.Reader.
func (r *Reader) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	raw, err := r.file.SyscallConn()
	if err != nil {
		return 0, err
	}
	var n int
	var readErr error
	if err := raw.Control(func(fd uintptr) { n, readErr = r.read(int(fd), p) }); err != nil {
		return 0, err
	}
	r.done += int64(n)
	if r.done > r.limit {
		return 0, overLimit(r.file.Name(), r.limit)
	}
	return n, readErr
}

// read does without os.File's own, which would wait on a file like /proc/kmsg for ever.
func (r *Reader) read(fd int, p []byte) (int, error) {
	const forEver = -time.Millisecond
	for {
		n, err := unix.Read(fd, p)
		switch {
		case errors.Is(err, unix.EINTR):
		case errors.Is(err, unix.EAGAIN) && r.isStream:
			r.mayLackWriter = false
			await(fd, forEver)
		case errors.Is(err, unix.EAGAIN):
			return 0, fmt.Errorf("%s has no end; want an ordinary file", r.file.Name())
		case err != nil:
			return 0, &fs.PathError{Op: "read", Path: r.file.Name(), Err: err}
		case n > 0:
			r.mayLackWriter = false
			return n, nil
		case r.mayLackWriter:
			return r.readFromLateWriter(fd, p)
		default:
			return 0, io.EOF
		}
	}
}

// readFromLateWriter is for a pipe that seems to be at its end before its first byte, as it does while no one has opened it for writing.
func (r *Reader) readFromLateWriter(fd int, p []byte) (int, error) {
	r.mayLackWriter = false
	hadWriter := await(fd, writerPatience)
	n, err := r.read(fd, p)
	if errors.Is(err, io.EOF) && !hadWriter {
		return 0, fmt.Errorf("%s is a named pipe that nothing writes to", r.file.Name())
	}
	return n, err
}

// await reports whether data came in time, or a writer has left.
func await(fd int, patience time.Duration) bool {
	for {
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(patience.Milliseconds()))
		if !errors.Is(err, unix.EINTR) {
			return ready > 0
		}
	}
}
