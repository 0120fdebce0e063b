package specs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/zclconf/go-cty/cty"
)

// An Input is a file that a block reads. At most one field is set.
type Input struct {
	// Path is a file or folder on the host.
	Path string
	// Artifact is a block of the same spec, which is built first.
	Artifact Artifact
}

// IsZero reports whether no input was given.
func (in Input) IsZero() bool { return in == Input{} }

// String returns the path or the address.
func (in Input) String() string {
	if in.Artifact != nil {
		return in.Artifact.Header().Address()
	}
	return in.Path
}

// addressOf returns the address of the block that v refers to, or "".
func addressOf(v cty.Value) string {
	if v.IsNull() || !v.Type().IsObjectType() || !v.Type().HasAttribute("address") {
		return ""
	}
	if address := v.GetAttr("address"); address.Type() == cty.String && address.IsKnown() && !address.IsNull() {
		return address.AsString()
	}
	return ""
}

// refTo converts a reference to a block, such as kernel.linux.
func refTo[T model](b *body, blockType string) converter[T] {
	return func(v cty.Value) (T, error) {
		target, ok := b.l.models[addressOf(v)].(T)
		switch {
		case ok:
			b.noteUse(target.Header())
			return target, nil
		case v.Type() == cty.String && !v.IsNull():
			name := strings.TrimPrefix(v.AsString(), blockType+".")
			if b.l.symbols[blockType][name] != nil {
				return target, fmt.Errorf("want a reference; did you mean %s.%s, without quotes?", blockType, name)
			}
		case addressOf(v) == "" && v.Type().IsObjectType():
			return target, fmt.Errorf(`want one %s; of a block with for_each, choose one with ["key"]`, blockType)
		}
		return target, fmt.Errorf("want a reference like %s.NAME, not %s", blockType, describe(v))
	}
}

func (b *body) noteUse(target *Block) {
	top := b
	for top.parent != nil {
		top = top.parent
	}
	if b.l.uses == nil {
		b.l.uses = map[*Block][]use{}
	}
	user := b.l.models[top.Address()].Header()
	b.l.uses[user] = append(b.l.uses[user], use{target, b.syntax.DefRange()})
}

// pathKind is what a path must lead to.
type pathKind int

const (
	aFile pathKind = iota
	aFolder
	aFileOrFolder
	anythingOrNothing
)

// pathTo converts a path on the host, relative to the spec.
func (b *body) pathTo(kind pathKind) converter[string] {
	return parsed(func(s string) (string, error) {
		if s == "" {
			return "", errors.New("the path is empty")
		}
		path := relativeTo(b.l.dir, s)
		info, err := os.Stat(path)
		switch {
		case kind == anythingOrNothing:
			return path, nil
		case errors.Is(err, fs.ErrNotExist):
			return "", fmt.Errorf("%q does not exist%s", s, similarFile(path))
		case err != nil:
			return "", err
		case kind == aFile && info.IsDir():
			return "", fmt.Errorf("%q is a folder; want a file", s)
		case kind == aFolder && !info.IsDir():
			return "", fmt.Errorf("%q is a file; want a folder", s)
		}
		return path, nil
	})
}

// inputOf converts a path, or a reference to an artifact.
func (b *body) inputOf(kind pathKind) converter[Input] {
	return func(v cty.Value) (in Input, err error) {
		if v.Type().IsObjectType() {
			in.Artifact, err = refTo[Artifact](b, "disk, filesystem or initramfs")(v)
		} else {
			in.Path, err = b.pathTo(kind)(v)
		}
		return in, err
	}
}
