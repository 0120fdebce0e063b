package system

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/rules/product"
)

// flush is for a whole filesystem. On FAT, syncing a file does not cover the table's other copy or the folders above it.
func flush(path string) error {
	f, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer f.Close()
	// The first writes all out. The second has the disk empty its own cache, which FAT does not do for the first.
	return cmp.Or(unix.Syncfs(int(f.Fd())), f.Sync())
}

// rename makes what a name is about to stand for last, and then the name.
func rename(from, to string) error {
	if err := flush(from); err != nil {
		return err
	}
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return flush(to)
}

// replace gives a file new content, whole or not at all.
func replace(path string, content io.Reader) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	f, err := os.Create(path + ".new")
	if err != nil {
		return err
	}
	_, err = io.Copy(f, content)
	if err = cmp.Or(err, f.Close()); err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return rename(f.Name(), path)
}

// writeText leaves a file alone that has the text.
func writeText(path, text string) error {
	if old, err := os.ReadFile(path); err == nil && string(old) == text {
		return nil
	}
	return replace(path, strings.NewReader(text))
}

// A checkedReader ends in an error unless it has read the file that a manifest describes.
type checkedReader struct {
	io.Reader
	check func() error
}

func (r checkedReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if errors.Is(err, io.EOF) {
		err = cmp.Or(r.check(), err)
	}
	return n, err
}

func readChecked(path string, want product.File, use func(io.Reader) error) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	sum := sha256.New()
	return use(checkedReader{io.TeeReader(f, sum), func() error {
		if fmt.Sprintf("%x", sum.Sum(nil)) != want.SHA256 {
			return fmt.Errorf("%s is damaged", path)
		}
		return nil
	}})
}

func checkFile(path string, want product.File) error {
	return readChecked(path, want, func(r io.Reader) error { _, err := io.Copy(io.Discard, r); return err })
}
