package system

import (
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/rules/product"
	"github.com/bootproof/bootproof/internal/userfile"
)

// A release is one in a folder.
type release struct {
	*product.Release
	dir string
	// manifest and signature are read once, so that what is checked is what is installed. signature is nil if there is none.
	manifest, signature []byte
}

// readRelease reads a manifest, or the copy of one that a release has of itself.
func readRelease(path string) (r *product.Release, text []byte, err error) {
	text, err = userfile.ReadAll(path, limits.Text)
	if err != nil {
		return nil, nil, err
	}
	r = &product.Release{}
	if err := json.Unmarshal(text, r); err != nil {
		return nil, nil, early.Wrap(path+" is damaged", err)
	}
	return r, text, early.Wrap(path, r.Check())
}

func openRelease(dir string) (release, error) {
	described, manifest, err := readRelease(filepath.Join(dir, product.Manifest))
	if err != nil {
		return release{}, err
	}
	signature, err := userfile.ReadAll(filepath.Join(dir, product.SignatureFile), limits.Text)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return release{}, err
	}
	return release{Release: described, dir: dir, manifest: manifest, signature: signature}, nil
}

// check compares the release's files with its manifest.
func (r release) check() error {
	for _, name := range product.Files {
		if err := checkFile(filepath.Join(r.dir, name), r.Files[name]); err != nil {
			return err
		}
	}
	return nil
}

// provide copies one of the release's files to a path, unless that has it.
func (r release) provide(name, path string) error {
	if checkFile(path, r.Files[name]) == nil {
		return nil
	}
	return readChecked(filepath.Join(r.dir, name), r.Files[name], func(content io.Reader) error { return replace(path, content) })
}

// copyTo writes the release into another folder. The manifest comes last, as a folder without one is no release.
func (r release) copyTo(dir string) (release, error) {
	for _, name := range product.Files {
		if err := r.provide(name, filepath.Join(dir, name)); err != nil {
			return release{}, err
		}
	}
	if r.signature != nil {
		if err := writeText(filepath.Join(dir, product.SignatureFile), string(r.signature)); err != nil {
			return release{}, err
		}
	}
	r.dir = dir
	return r, writeText(filepath.Join(dir, product.Manifest), string(r.manifest))
}
