// Package userfile handles files that are the user's. It reads them in bounded time and memory,
// whatever kind of file they turn out to be, and changes them without losing anything.
package userfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// SetAside renames a file that is in the way to the first free name like NAME.~1~, as mv --backup=numbered does.
// It returns a warning that says so.
func SetAside(path string) (warning string, err error) {
	for n := 1; ; n++ {
		backup := fmt.Sprintf("%s.~%d~", path, n)
		_, err := os.Lstat(backup)
		if err == nil {
			continue
		}
		if !errors.Is(err, fs.ErrNotExist) {
			return "", err
		}
		warning = fmt.Sprintf("%s was not a file that bootproof left there, so it is kept as %s", path, filepath.Base(backup))
		return warning, os.Rename(path, backup)
	}
}

// Rewrite changes the content of a file from old to text. It writes in place, so the file keeps its
// owner, mode, links and xattrs. A copy of the old content exists until the new is on the disk.
func Rewrite(path string, old, text []byte) error {
	f, err := openToRewrite(path)
	if err != nil {
		return err
	}
	defer f.Close()
	backup, err := writeBackup(path, old)
	if err != nil {
		return err
	}
	err = overwrite(f, text)
	if err != nil && overwrite(f, old) != nil {
		return fmt.Errorf("%w; its earlier content is in %s", err, backup)
	}
	return errors.Join(err, os.Remove(backup))
}

// openToRewrite also opens a file that its owner has made read-only.
func openToRewrite(path string) (*os.File, error) {
	const ownerWrite = 0o200
	f, refusal := os.OpenFile(path, os.O_WRONLY, 0)
	if !errors.Is(refusal, fs.ErrPermission) {
		return f, refusal
	}
	info, err := os.Stat(path)
	if err != nil || os.Chmod(path, info.Mode()|ownerWrite) != nil {
		return nil, refusal
	}
	f, err = os.OpenFile(path, os.O_WRONLY, 0)
	return f, errors.Join(err, os.Chmod(path, info.Mode()))
}

// writeBackup writes a hidden file beside path, or else a temporary one, and returns its name.
func writeBackup(path string, content []byte) (string, error) {
	const pattern = ".bootproof-backup-"
	f, err := os.CreateTemp(filepath.Dir(path), pattern)
	if errors.Is(err, fs.ErrPermission) {
		f, err = os.CreateTemp("", pattern)
	}
	if err != nil {
		return "", err
	}
	err = errors.Join(overwrite(f, content), f.Close())
	if err != nil {
		return "", errors.Join(err, os.Remove(f.Name()))
	}
	return f.Name(), nil
}

func overwrite(f *os.File, content []byte) error {
	if _, err := f.WriteAt(content, 0); err != nil {
		return err
	}
	if err := f.Truncate(int64(len(content))); err != nil {
		return err
	}
	return f.Sync()
}
