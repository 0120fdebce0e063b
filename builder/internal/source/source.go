// Package source fills trees: from folders, archives, packages, container images and programs, here or on a server.
package source

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/compression"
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
	// Exclude is a folder that copies leave out: the one that the build writes to. It may be nil.
	Exclude os.FileInfo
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

// Open opens a file on the host until the Reader is closed.
func (r *Reader) Open(path string) (File, error) {
	// Opening a named pipe would wait for a writer.
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return File{}, err
	}
	r.hold(f)
	var stat unix.Stat_t
	if err := unix.Fstat(int(f.Fd()), &stat); err != nil || stat.Mode&unix.S_IFMT != unix.S_IFREG && stat.Mode&unix.S_IFMT != unix.S_IFBLK {
		return File{}, errors.New(path + " is not a regular file")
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
	f, err := c.File(ctx, key, func(f *os.File) error {
		if err := fill(f); err != nil {
			return err
		}
		return r.Verify() // or the key might be that of other bytes
	})
	if err != nil {
		return nil, err
	}
	r.hold(f)
	return tree.OpenFile(f, sha256.Sum256([]byte(key)))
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
	return r.Memo("sha256", f.Stamp(tree.Whole(f)), func() (string, error) {
		const long = 256 << 20
		var meter layout.Meter
		if f.Size() > long {
			meter = r.step("hashing " + filepath.Base(f.Name))
		}
		sum := sha256.New()
		_, err := io.CopyBuffer(sum, &watched{ctx: ctx, r: tree.NewReader(f), total: f.Size(), meter: meter}, make([]byte, 256<<10))
		return fmt.Sprintf("%x", sum.Sum(nil)), err
	})
}

// CheckSHA256 reports a file that does not have the given digest.
func (r *Reader) CheckSHA256(ctx context.Context, f File, want string) error {
	got, err := r.SHA256(ctx, f)
	if err == nil && got != want {
		err = mismatch(f.Name, got, want)
	}
	return err
}

func mismatch(name, got, want string) error {
	return fmt.Errorf("%s has the sha256 %s, and should have %s", name, got, want)
}

// decompressed returns f without its compression, if it has any. Writers read
// content in any order, so the result is a file, which the cache keeps.
func (r *Reader) decompressed(ctx context.Context, f File) (_ File, err error) {
	method, err := compression.Detect(f)
	if method == compression.None || err != nil {
		return f, err
	}
	var digest string
	if r.Cache != nil {
		if digest, err = r.SHA256(ctx, f); err != nil {
			return f, err
		}
	}
	plain, err := r.Derive(ctx, cache.Unpacked.Key(digest), func(out *os.File) error {
		return method.Expand(ctx, out, &watched{ctx: ctx, r: tree.NewReader(f), total: f.Size(), meter: r.step("unpacking " + filepath.Base(f.Name))})
	})
	return File{f.Name, plain}, err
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
