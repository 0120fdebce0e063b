// Package host finds what bootproof needs on the machine that it runs on, and
// says how to install what is missing.
package host

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// defaultPath is searched when PATH is not set at all, as execvp does.
const defaultPath = "/usr/local/bin:/usr/bin:/bin"

// A Host is the machine as one environment sees it.
type Host struct {
	env  []string
	root string // tests put a distribution's layout under another one
}

// New returns the host for an environment of KEY=value strings.
func New(env []string) Host { return Host{env: env, root: "/"} }

// Environ returns the environment with more added, for a child process.
func (h Host) Environ(more ...string) []string {
	return append(append([]string{}, h.env...), more...)
}

// LookupEnv returns the last value given to key.
func (h Host) LookupEnv(key string) (string, bool) {
	for _, kv := range slices.Backward(h.env) {
		if value, ok := strings.CutPrefix(kv, key+"="); ok {
			return value, true
		}
	}
	return "", false
}

// Getenv returns the value of key, or "".
func (h Host) Getenv(key string) string {
	value, _ := h.LookupEnv(key)
	return value
}

// TempDir returns the folder for temporary files.
func (h Host) TempDir() string {
	if dir := h.Getenv("TMPDIR"); dir != "" {
		return dir
	}
	return "/tmp"
}

// TempFile returns a file with no name, so that not even a killed process leaves it behind.
func (h Host) TempFile() (*os.File, error) {
	f, err := os.CreateTemp(h.TempDir(), "bootproof-")
	if err != nil {
		return nil, &LackError{What: "a folder for temporary files (" + err.Error() + ")", Fix: "set TMPDIR to one that you can write to"}
	}
	return f, os.Remove(f.Name())
}

// CacheDir creates and returns bootproof's cache folder. A user who cannot
// write to a home, such as nobody, gets a private one among the temporary files.
func (h Host) CacheDir() (string, error) {
	for _, dir := range []string{
		filepath.Join(h.Getenv("XDG_CACHE_HOME"), "bootproof"), // relative, and so passed over, if unset
		filepath.Join(h.Getenv("HOME"), ".cache", "bootproof"),
	} {
		const writable = 2
		if filepath.IsAbs(dir) && os.MkdirAll(dir, 0o700) == nil && syscall.Access(dir, writable) == nil {
			return dir, nil
		}
	}
	private := filepath.Join(h.TempDir(), fmt.Sprint("bootproof-cache-", os.Getuid()))
	_ = os.Mkdir(private, 0o700) // what counts is what is there now
	if info, err := os.Lstat(private); err == nil && info.IsDir() && info.Mode()&0o022 == 0 &&
		int(info.Sys().(*syscall.Stat_t).Uid) == os.Getuid() {
		dir, err := filepath.Abs(filepath.Join(private, "bootproof"))
		return dir, cmp.Or(err, os.MkdirAll(dir, 0o700))
	}
	return "", &LackError{What: "a cache folder", Fix: "set XDG_CACHE_HOME to a folder that you can write to"}
}

// onPath lists where PATH would find a program. Like os/exec, it distrusts relative entries.
func (h Host) onPath(program string) []string {
	search, ok := h.LookupEnv("PATH")
	if !ok {
		search = defaultPath
	}
	var candidates []string
	for _, dir := range filepath.SplitList(search) {
		if filepath.IsAbs(dir) {
			candidates = append(candidates, filepath.Join(dir, program))
		}
	}
	return candidates
}

func firstProgram(candidates ...string) (string, bool) {
	for _, path := range candidates {
		if _, err := exec.LookPath(path); err == nil && filepath.IsAbs(path) {
			return path, true
		}
	}
	return "", false
}

func (h Host) path(name ...string) string { return filepath.Join(h.root, filepath.Join(name...)) }

func readable(path string) bool {
	f, err := os.Open(path)
	return err == nil && f.Close() == nil
}
