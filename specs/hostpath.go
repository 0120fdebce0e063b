package specs

import (
	"os"
	"path/filepath"
	"strings"
)

// hostPath returns where a path that the spec names is on the host.
func (l *loader) hostPath(path string) string {
	path = l.pathFrom(l.dir, path)
	if l.opts.OnInput != nil {
		l.opts.OnInput(path)
	}
	return path
}

// pathFrom resolves a path from a folder, or from HOME if it starts with ~/. A folder that is really named ~ comes first.
func (l *loader) pathFrom(dir, path string) string {
	first, rest, _ := strings.Cut(path, "/")
	if first != "~" || len(l.opts.Env) == 0 {
		return relativeTo(dir, path)
	}
	home := l.host.Getenv("HOME")
	if _, err := os.Lstat(relativeTo(dir, path)); err == nil || !filepath.IsAbs(home) {
		return relativeTo(dir, path)
	}
	return filepath.Join(home, rest)
}
