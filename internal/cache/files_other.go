//go:build !linux

package cache

import "os"

// Here no metadata vouches for a file. So content decides, and no output is patched.

func keepsChangeTimes(string) bool { return false }
func exchange(_, _ string) bool    { return false }
func isOnlyOpenHere(*os.File) bool { return false }
