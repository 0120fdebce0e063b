package diskform

import (
	"errors"
	"os"
	"path/filepath"
)

// folderOf returns the folder of a file, with a slash at its end. It is not cleaned, as .. may follow a link.
func folderOf(path string) string {
	folder, _ := filepath.Split(path)
	if folder == "" {
		return "./"
	}
	return folder
}

// resolve returns the path of a file that an image names.
func resolve(image, name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return folderOf(image) + name
}

// checkInside refuses a path unless, with its links followed, it leads to a regular file in a folder or below.
func checkInside(folder, path string) error {
	folder, err := realPath(folder)
	if err != nil {
		return err
	}
	path, err = realPath(path)
	if err != nil {
		return err
	}
	relative, err := filepath.Rel(folder, path)
	if err != nil || !filepath.IsLocal(relative) {
		return errors.New("it is outside the image's folder, and an image may only name files beside it; " +
			"move it there, or make a plain copy with qemu-img convert")
	}
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		return errors.New("it is not a regular file")
	}
	return err
}

func realPath(path string) (string, error) {
	if !filepath.IsAbs(path) {
		workdir, err := os.Getwd()
		if err != nil {
			return "", err
		}
		path = workdir + "/" + path
	}
	return filepath.EvalSymlinks(path)
}
