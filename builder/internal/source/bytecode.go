package source

import (
	"path"
	"strings"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// keepTimes marks the members whose mtimes go into the image. Those of Python sources always do, where bytecode depends on them.
func (l *tarListing) keepTimes() {
	compiledAt := map[string]int64{}
	for _, m := range l.members {
		if m.node == nil || m.node.Kind != tree.File {
			continue
		}
		if source, mtime, ok := ReadBytecode(m.name, m.node.Content); ok {
			compiledAt[source] = mtime
		}
	}
	for _, m := range l.members {
		if m.node == nil {
			continue
		}
		mtime, isCompiled := compiledAt[m.name]
		m.node.KeepsTime = l.keepMtimes || isCompiled && mtime == m.node.Time
	}
}

// ReadBytecode returns the path and the mtime of the source that a .pyc file is valid for.
// ok is false for any other file, and for bytecode that has its source's hash in place of a time (PEP 552).
func ReadBytecode(name string, c tree.Content) (source string, mtime int64, ok bool) {
	const (
		headerSize = 16
		magicEndAt = 2
		flagsAt    = 4
		mtimeAt    = 8
	)
	if !strings.HasSuffix(name, ".pyc") || path.Base(path.Dir(name)) != "__pycache__" {
		return "", 0, false
	}
	header := decode.NewSource(c).At(0, headerSize)
	if header.Text(magicEndAt, 2) != "\r\n" || header.U32(flagsAt) != 0 {
		return "", 0, false
	}
	module, _, _ := strings.Cut(path.Base(name), ".")
	return path.Join(path.Dir(path.Dir(name)), module+".py"), header.U32(mtimeAt), true
}
