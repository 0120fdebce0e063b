// Package source fills trees: from folders, archives, packages, container images and programs, here or on a server.
package source

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Reader fills trees. Their content refers to files that it holds open, so it is closed after the last image is written.
type Reader struct {
	// Cache may be nil. What it would keep is then made anew in Temp.
	Cache *cache.Cache
	Temp  string
	// Started is a time before any file was looked at.
	Started time.Time
	// Offline makes it an error to need a server.
	Offline bool
	// Own is what the build itself writes, which copies leave out.
	Own OwnFiles
	// Step announces a step that may take long. Neither it nor Warn may be nil.
	Step func(name string) layout.Meter
	Warn func(message string)

	repositories map[string]*repository
	// dial, unless nil, stands in for the network.
	dial func(ctx context.Context, network, address string) (net.Conn, error)

	// mutex guards what follows, as downloads may run at the same time.
	mutex      sync.Mutex
	files      []*os.File
	opened     map[*os.File]unix.Stat_t   // the user's
	transports map[string]*http.Transport // by proxy
	checked    map[string]bool            // by name
	// speaking lets one download at a time call Step, Warn or a meter.
	speaking sync.Mutex
}

// hold keeps f open until the Reader is closed.
func (r *Reader) hold(f *os.File) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.files = append(r.files, f)
}

// warn is Warn for code that runs in several goroutines.
func (r *Reader) warn(message string) {
	r.speaking.Lock()
	defer r.speaking.Unlock()
	r.Warn(message)
}

// step is Step for code that runs in several goroutines.
func (r *Reader) step(name string) layout.Meter {
	r.speaking.Lock()
	defer r.speaking.Unlock()
	meter := r.Step(name)
	return func(done, total int64) {
		r.speaking.Lock()
		defer r.speaking.Unlock()
		meter.Report(done, total)
	}
}

// A File is content with the name that messages use for it.
type File struct {
	Name string
	tree.Content
}

// checkRegular returns an error that names the type of anything but a regular file.
func checkRegular(path string, mode fs.FileMode) error {
	var kind string
	switch {
	case mode.IsRegular():
		return nil
	case mode.IsDir():
		kind = "a folder"
	case mode&fs.ModeNamedPipe != 0:
		kind = "a named pipe"
	case mode&fs.ModeSocket != 0:
		kind = "a socket"
	default:
		kind = "a device"
	}
	return fmt.Errorf("%s is not a regular file, but %s", path, kind)
}

// checkRegularOrDisk also lets a block device pass, which has a size and never makes a reader wait.
func checkRegularOrDisk(path string, mode fs.FileMode) error {
	if mode.Type() == fs.ModeDevice {
		return nil
	}
	return checkRegular(path, mode)
}

// openChecked opens a file whose type check accepts. It looks first, as opening a device may act on it.
func openChecked(path string, check func(string, fs.FileMode) error) (*os.File, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if err := check(path, info.Mode()); err != nil {
		return nil, err
	}
	// If it has become a named pipe since, this does not wait for a writer.
	return os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
}

// Open opens a file or a block device on the host until the Reader is closed.
func (r *Reader) Open(path string) (File, error) { return r.open(path, checkRegularOrDisk) }

func (r *Reader) open(path string, check func(string, fs.FileMode) error) (File, error) {
	f, err := openChecked(path, check)
	if err != nil {
		return File{}, err
	}
	r.hold(f)
	var stat unix.Stat_t
	if err := unix.Fstat(int(f.Fd()), &stat); err != nil {
		return File{}, &os.PathError{Op: "stat", Path: path, Err: err}
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.opened == nil {
		r.opened = map[*os.File]unix.Stat_t{}
	}
	r.opened[f] = stat
	c, err := tree.OpenFile(f, cache.Identify(path, &stat, r.Started))
	return File{path, c}, err
}

func (r *Reader) hostFile(path string, stat *unix.Stat_t) tree.Content {
	return &tree.HostFile{Path: path, Length: stat.Size, Modified: stat.Mtim.Nano(), ID: cache.Identify(path, stat, r.Started)}
}

// Verify reports a file that has been written to since it was opened.
func (r *Reader) Verify() error {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for f, then := range r.opened {
		var now unix.Stat_t
		if unix.Fstat(int(f.Fd()), &now) != nil || now.Size != then.Size || now.Mtim != then.Mtim {
			return tree.Changed(f.Name())
		}
	}
	return nil
}

// Derive returns what fill writes, which key must determine, from the cache if it is there.
func (r *Reader) Derive(ctx context.Context, key cache.Key, fill func(*os.File) error) (tree.Content, error) {
	if r.Cache != nil {
		return r.Keep(ctx, r.Cache, key, fill)
	}
	f, err := r.tempFile()
	if err == nil {
		err = fill(f)
	}
	if err != nil {
		return nil, err
	}
	return tree.OpenFile(f, tree.Stamp{})
}

// Keep is Derive for a given cache.
func (r *Reader) Keep(ctx context.Context, c *cache.Cache, key cache.Key, fill func(*os.File) error) (tree.Content, error) {
	content, f, err := c.Content(ctx, key, func(f *os.File) error {
		if err := fill(f); err != nil {
			return err
		}
		return r.Verify() // or the key might be that of other bytes
	})
	if err != nil {
		return nil, err
	}
	r.hold(f)
	return content, nil
}

// Memo returns what compute does, which must depend on nothing but the bytes that stamp stands for.
func (r *Reader) Memo(purpose string, stamp tree.Stamp, compute func() (string, error)) (string, error) {
	if stamp.IsZero() {
		return compute()
	}
	key := cache.Note.Key(purpose, string(stamp[:]))
	if note := r.Cache.Note(key); note != nil {
		return string(note), nil
	}
	value, err := compute()
	if err == nil {
		if err = r.Verify(); err == nil {
			r.Cache.SetNote(key, []byte(value))
		}
	}
	return value, err
}

// SHA256 returns a file's digest in hex.
func (r *Reader) SHA256(ctx context.Context, f File) (string, error) {
	return r.digest(ctx, f, sha256.New())
}

func (r *Reader) digest(ctx context.Context, f File, sum hash.Hash) (string, error) {
	return r.Memo(fmt.Sprint("sha", 8*sum.Size()), f.Stamp(tree.Whole(f)), func() (string, error) {
		const long = 256 << 20
		var meter layout.Meter
		if f.Size() > long {
			meter = r.step("hashing " + filepath.Base(f.Name))
		}
		_, err := io.CopyBuffer(sum, &watched{ctx: ctx, r: tree.NewReader(f), total: f.Size(), meter: meter}, make([]byte, 256<<10))
		return fmt.Sprintf("%x", sum.Sum(nil)), err
	})
}

// CheckSHA256 reports a file that does not have the given digest. One as long as a SHA-512 is taken for that.
func (r *Reader) CheckSHA256(ctx context.Context, f File, want string) error {
	got, err := r.digest(ctx, f, newHash(want))
	if err != nil {
		return err
	}
	if got != want {
		return mismatch(f.Name, got, want)
	}
	r.markChecked(f)
	return nil
}

// A MismatchError is a file that does not have the digest that it should.
type MismatchError struct{ name, got, want string }

func (e *MismatchError) Error() string {
	const bitsPerDigit = 4
	return fmt.Sprintf("%s has the sha%d %s, and should have %s", e.name, bitsPerDigit*len(e.got), e.got, e.want)
}

func mismatch(name, got, want string) error { return &MismatchError{name, got, want} }

// markChecked notes that f has the digest that it should have, and so was not cut short.
func (r *Reader) markChecked(f File) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.checked == nil {
		r.checked = map[string]bool{}
	}
	r.checked[f.Name] = true
}

func (r *Reader) isChecked(f File) bool {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.checked[f.Name]
}

// A watched reader reports its progress, and stops when its context ends.
type watched struct {
	ctx         context.Context
	r           io.Reader
	done, total int64
	meter       layout.Meter
}

func (w *watched) Read(p []byte) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, context.Cause(w.ctx)
	}
	n, err := w.r.Read(p)
	w.done += int64(n)
	w.meter.Report(w.done, w.total)
	return n, err
}

// tempFile has no name, so that not even a killed build leaves it behind.
func (r *Reader) tempFile() (*os.File, error) {
	f, err := os.CreateTemp(r.Temp, "temp-")
	if err != nil {
		return nil, err
	}
	r.hold(f)
	return f, os.Remove(f.Name())
}

// Close releases the files and the connections.
func (r *Reader) Close() error {
	for _, t := range r.transports {
		t.CloseIdleConnections()
	}
	var errs []error
	for _, f := range r.files {
		errs = append(errs, f.Close())
	}
	return errors.Join(errs...)
}
