package builder

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/bootproof/bootproof/builder/internal/cache"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
)

// stagingDir holds unfinished files. It is inside the output folder, so that a rename can publish them.
const stagingDir = ".bootproof-partial"

// An output is an output folder, which one build at a time may write to.
type output struct {
	dir    string
	info   os.FileInfo
	lock   *os.File
	staged []stagedFile
}

type stagedFile struct {
	*os.File
	final string
}

func openOutput(ctx context.Context, dir string) (*output, error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	o := &output{dir: dir, lock: lock}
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
	return o, nil
}

func (o *output) staging() string { return filepath.Join(o.dir, stagingDir) }

// create returns a file that gets its name when the build commits.
func (o *output) create(name string) (*os.File, error) {
	final := filepath.Join(o.dir, name)
	if info, err := os.Lstat(final); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%s is a folder, and the build writes a file of that name", final)
	}
	f, err := os.Create(filepath.Join(o.staging(), name+".partial"))
	if err == nil {
		o.staged = append(o.staged, stagedFile{f, final})
	}
	return f, err
}

func (o *output) holds(a manifest.Artifact) bool {
	info, err := os.Stat(filepath.Join(o.dir, a.File))
	return err == nil && info.Size() == a.Size
}

// commit publishes the staged files, and the manifest last.
func (o *output) commit(m *manifest.Manifest) error {
	f, err := o.create(manifest.FileName)
	if err != nil {
		return err
	}
	encoder := json.NewEncoder(f)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(m); err != nil {
		return err
	}
	staged := o.staged
	// A network filesystem reports a full disk only now.
	if err := o.closeStaged(); err != nil {
		return err
	}
	for _, f := range staged {
		if err := os.Rename(f.Name(), f.final); err != nil {
			return err
		}
	}
	return nil
}

func (o *output) closeStaged() error {
	var errs []error
	for _, f := range o.staged {
		errs = append(errs, f.Close())
	}
	o.staged = nil
	return errors.Join(errs...)
}

// close drops what was not committed, and only then lets the next build in.
func (o *output) close() error {
	return errors.Join(o.closeStaged(), os.RemoveAll(o.staging()), o.lock.Close())
}

func (b *build) writeImage(ctx context.Context, f *os.File, name string, image *layout.Image) error {
	b.Progress("writing " + name)
	if err := f.Truncate(image.Size()); err != nil {
		return err
	}
	return image.Write(ctx, f)
}
