//go:build !linux

package host

import "os"

// MemoryFile returns a file with no name.
func (h Host) MemoryFile() (*os.File, error) { return h.TempFile() }
