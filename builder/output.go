package builder

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/userfile"
)

// stagingDir holds unfinished files. It is inside the output folder, so that a rename can publish them.
const stagingDir = ".bootproof-partial"

// An output is an output folder, which one build at a time may write to.
type output struct {
	dir   string // absolute
	info  os.FileInfo
	lock  *os.File
	cache *cache.Cache // may be nil

	// What earlier builds have left. Without a manifest that can be read, earlier is empty.
	hasManifest bool
	earlier     *manifest.Manifest
	known       []knownFile

	staged   []stagedFile
	obsolete []string

	scratch   []*scratchFile
	scratchOf map[*layout.Image]*scratchFile
}

type stagedFile struct {
	name, path, final string
	stamps            layout.Stamps // nil for a small file, of which the cache keeps no track
}

func openOutput(ctx context.Context, dir string, c *cache.Cache) (*output, error) {
	dir, err := filepath.Abs(dir)
	if err == nil {
		err = os.MkdirAll(dir, 0o777)
	}
	if err != nil {
		return nil, err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	o := &output{dir: dir, lock: lock, cache: c, scratchOf: map[*layout.Image]*scratchFile{}}
	if err = cache.Lock(ctx, lock); err == nil {
		o.info, err = lock.Stat()
	}
	if err == nil {
		err = os.RemoveAll(o.staging()) // a killed build left it
	}
	if err == nil {
		err = os.Mkdir(o.staging(), 0o700)
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	o.loadHistory()
	return o, nil
}

func (o *output) path(name string) string { return filepath.Join(o.dir, name) }

func (o *output) staging() string { return o.path(stagingDir) }

func (o *output) add(name string, stamps layout.Stamps) (stagedFile, error) {
	s := stagedFile{name: name, path: filepath.Join(o.staging(), name+".partial"), final: o.path(name), stamps: stamps}
	if info, err := os.Lstat(s.final); err == nil && info.IsDir() {
		return s, fmt.Errorf("%s is a folder, and the build writes a file of that name", s.final)
	}
	o.staged = append(o.staged, s)
	return s, nil
}

// stage writes an image to a file that gets its name when the build commits, unless the file of that name holds it already.
func (o *output) stage(ctx context.Context, name string, image *layout.Image, step func(string) layout.Meter) (err error) {
	var stamps layout.Stamps
	if o.cache != nil {
		if stamps, err = image.Stamps(ctx); err != nil {
			return err
		}
		if current, err := o.holds(ctx, o.path(name), image, stamps); current || err != nil {
			return err
		}
	}
	s, err := o.add(name, stamps)
	if err != nil {
		return err
	}
	meter := step("writing " + name)
	if written := o.takeScratch(image); written != "" {
		return os.Rename(written, s.path)
	}
	if patched, err := o.patchSpare(ctx, s, image, meter); patched || ctx.Err() != nil {
		return err
	}
	f, err := os.OpenFile(s.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	if err = f.Truncate(image.Size()); err == nil {
		err = image.Write(ctx, f, meter)
	}
	return errors.Join(err, f.Close()) // a network filesystem reports a full disk only now
}

// holds compares bytes wherever the stamps leave a doubt. So touching an input rebuilds nothing.
func (o *output) holds(ctx context.Context, path string, image *layout.Image, stamps layout.Stamps) (bool, error) {
	old := o.cache.Recall(path)
	if info, err := os.Stat(path); old == nil || err != nil || info.Size() != image.Size() {
		return false, nil // a file that cannot be looked at is written anew
	}
	f, err := os.Open(path)
	if err != nil {
		return false, nil
	}
	defer f.Close()
	same, err := image.Matches(ctx, f, stamps.Doubtful(old))
	if same && !maps.Equal(old, stamps) {
		o.cache.Remember(path, stamps)
	}
	return same, err
}

// patchSpare leaves no file if it fails, and a whole write then shows why.
func (o *output) patchSpare(ctx context.Context, s stagedFile, image *layout.Image, meter layout.Meter) (patched bool, _ error) {
	f, old := o.cache.TakeSpare(s.final, s.path)
	if f == nil {
		return false, ctx.Err()
	}
	chunks := s.stamps.Doubtful(old)
	patched = len(chunks) <= len(s.stamps)/2 && f.Truncate(image.Size()) == nil && image.Patch(ctx, f, chunks, meter) == nil
	if f.Close() == nil && patched {
		return true, nil
	}
	return false, errors.Join(os.Remove(s.path), ctx.Err())
}

// stageText is stage for a small file.
func (o *output) stageText(name string, text []byte) error {
	if old := o.readSmall(name); old != nil && bytes.Equal(old, text) {
		return nil
	}
	s, err := o.add(name, nil)
	if err != nil {
		return err
	}
	return os.WriteFile(s.path, text, 0o666)
}

// changes reports whether the commit will give a file other bytes.
func (o *output) changes(name string) bool {
	for _, s := range o.staged {
		if s.name == name {
			return !sameContent(s.path, s.final)
		}
	}
	return false
}

// commit publishes the staged files, of which m is the manifest. It replaces none of the user's.
func (o *output) commit(m *manifest.Manifest, warn func(string)) error {
	if len(o.staged) == 0 {
		return nil
	}
	inTheWay, err := o.filesInTheWay()
	if err != nil {
		return err
	}
	for _, path := range inTheWay {
		warning, err := userfile.SetAside(path)
		if err != nil {
			return err
		}
		warn(warning)
	}
	if err := o.recordStaged(); err != nil {
		return err
	}
	if err := o.publish(); err != nil {
		return err
	}
	return o.recordUnlisted(m)
}

// publish renames the staged files in order.
func (o *output) publish() error {
	for _, name := range o.obsolete {
		if err := os.RemoveAll(o.path(name)); err != nil {
			return err
		}
	}
	for _, s := range o.staged {
		tracked := s.stamps != nil && cache.Backdate(s.path) == nil
		if err := o.cache.Replace(s.path, s.final); err != nil {
			return err
		}
		if tracked {
			o.cache.Remember(s.final, s.stamps)
		}
	}
	return nil
}

// close drops what was not committed, and only then lets the next build in.
func (o *output) close() error {
	return errors.Join(o.closeScratch(), os.RemoveAll(o.staging()), o.lock.Close())
}
