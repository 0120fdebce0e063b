//go:build !linux

package layout

import "os"

func zero(f *os.File, at, n int64) error {
	_, err := f.WriteAt(make([]byte, n), at)
	return err
}
