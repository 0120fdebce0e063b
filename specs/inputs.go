package specs

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/zclconf/go-cty/cty"
)

// An Input is something that a block reads: a Path, an Artifact, a URL, a Reference, or a file in a Tree.
type Input struct {
	// Path is a file or folder on the host.
	Path string
	// Artifact is a block of the same spec, which is built first.
	Artifact Artifact
	URL      string
	// Reference names a container image in a registry.
	Reference string
	// SHA256 is the digest, in hex, that a URL must and a Path may be given.
	SHA256 string
	// InTree is a path in Tree, whose wildcards must match one file.
	Tree   *Tree
	InTree string
}

// IsZero reports whether no input was given.
func (in Input) IsZero() bool { return in == Input{} }

// String names the input. It leaves out the parts of a URL that may be secret.
func (in Input) String() string {
	if in.Artifact != nil {
		return in.Artifact.Header().Address()
	}
	if in.Tree != nil {
		return in.InTree + " of " + in.Tree.Address()
	}
	if u, err := url.Parse(in.URL); err == nil && in.URL != "" {
		return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String()
	}
	return in.Path + in.Reference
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
	user := b.l.models[top.Address()].Header()
	b.l.uses[user] = append(b.l.uses[user], use{target, b.syntax.DefRange()})
}

// pathKind is what a path must lead to.
type pathKind int

const (
	aFile pathKind = iota
	aFolder
	aFileOrFolder
	aKey      // a file, whose content someone may have given by mistake
	anArchive // a file, or a folder that is an OCI layout
	anythingOrNothing
)

// pathTo converts a path on the host, relative to the spec.
func (b *body) pathTo(kind pathKind) converter[string] {
	return parsed(func(s string) (string, error) {
		if s == "" {
			return "", errors.New("the path is empty")
		}
		if kind == aKey && strings.Contains(s, "\n") {
			return "", errors.New("want the file's path, not its content")
		}
		path := b.l.hostPath(s)
		info, err := os.Stat(path)
		switch {
		case kind == anythingOrNothing:
			return path, nil
		case errors.Is(err, fs.ErrNotExist):
			return "", fmt.Errorf("%q does not exist%s", s, similarFile(path))
		case err != nil:
			return "", err
		case (kind == aFile || kind == aKey) && info.IsDir():
			return "", fmt.Errorf("%q is a folder; want a file", s)
		case kind == anArchive && info.IsDir():
			if _, err := os.Stat(filepath.Join(path, "index.json")); err != nil {
				return "", fmt.Errorf("%q is a folder but not an OCI layout; use copy for its files", s)
			}
		case kind == aFolder && !info.IsDir():
			return "", fmt.Errorf("%q is a file; want a folder", s)
		}
		return path, nil
	})
}

// input reads a block's main input, whose digest is the block's sha256.
func (b *body) input(name string, kind pathKind) Input {
	digest, _ := lookup(b, "sha256", asSHA256)
	if b.failed("sha256") {
		b.value(name)
		return Input{}
	}
	in, _ := lookup(b, name, b.inputWith(kind, digest))
	return in
}

// needInput is input where the block must have one.
func (b *body) needInput(name string, kind pathKind) Input {
	need(b, name, asValue)
	return b.input(name, kind)
}

// asFile converts any other input, which has a digest only as { url = "...", sha256 = "..." }.
func (b *body) asFile(v cty.Value) (Input, error) { return b.inputWith(aFile, "")(v) }

// asFileInTree converts { tree = tree.root, path = "/boot/initrd.img-*" }.
func (b *body) asFileInTree(v cty.Value, digest string) (in Input, err error) {
	if !v.Type().HasAttribute("path") || v.LengthInt() != 2 || digest != "" {
		return in, errors.New(`want { tree = tree.NAME, path = "/..." }, with no sha256`)
	}
	if in.Tree, err = refTo[*Tree](b, "tree")(v.GetAttr("tree")); err != nil {
		return in, err
	}
	in.InTree, err = asImagePath(v.GetAttr("path"))
	return in, err
}

// isFetched reports whether only a build can make a file of the input, though it is no artifact.
func (in Input) isFetched() bool { return in.URL != "" || in.Tree != nil }

func (b *body) inputWith(kind pathKind, digest string) converter[Input] {
	return func(v cty.Value) (in Input, err error) {
		in.SHA256 = digest
		if t := v.Type(); t.IsObjectType() && !v.IsNull() && t.HasAttribute("tree") {
			return b.asFileInTree(v, digest)
		}
		if t := v.Type(); t.IsObjectType() && !v.IsNull() && t.HasAttribute("url") {
			if v, in.SHA256, err = splitDownload(v); err != nil {
				return in, err
			}
		}
		switch text, _ := asString(v); {
		case v.Type().IsObjectType():
			in.Artifact, err = refTo[Artifact](b, "disk, filesystem or initramfs")(v)
		case strings.HasPrefix(text, "http://") || strings.HasPrefix(text, "https://"):
			in.URL = text
			return in, checkURL(in)
		case kind == anArchive && isReference(b.l.dir, text):
			return b.asImageName(text, in.SHA256)
		default:
			in.Path, err = b.pathTo(kind)(v)
		}
		if info, _ := os.Stat(in.Path); in.SHA256 != "" && err == nil && (info == nil || info.IsDir()) {
			err = errors.New("only a file, a URL or an image in a registry can have a sha256")
		}
		return in, err
	}
}
