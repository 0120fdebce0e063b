package source

import (
	"archive/tar"
	"context"
	"errors"
	"fmt"
	"io"
	"path"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/iso9660"
	"github.com/bootproof/bootproof/internal/tree"
)

// UnpackOptions say where an archive's files go, and which image to take of a container that has several.
type UnpackOptions struct {
	Dest, Origin string
	Arch         arch.Arch
	Tag          string
	// Environment, unless nil, is given that of a container image.
	Environment func([]string)
}

// Unpack adds to t the files of a tar archive, a Debian package, a saved container image or an ISO image,
// compressed or not, with all their metadata. For a container image, it returns its digest.
func (r *Reader) Unpack(ctx context.Context, t *tree.Tree, archive File, opts UnpackOptions) (digest string, err error) {
	digest, err = r.unpack(ctx, t, archive, opts)
	return digest, explain(archive.Name, err)
}

func explain(name string, err error) error {
	const kinds = "a tar archive, a Debian package, or a container or ISO image"
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.EOF):
		return fmt.Errorf("%s is cut short, or is not %s", name, kinds)
	case errors.Is(err, tar.ErrHeader):
		return fmt.Errorf("%s is damaged, or is not %s", name, kinds)
	case err != nil:
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (r *Reader) unpack(ctx context.Context, t *tree.Tree, f File, opts UnpackOptions) (digest string, err error) {
	if decode.HasMagic(f, 0, arMagic) {
		f, err = debMember(f, "data.tar")
	}
	if err == nil {
		f, err = r.decompressed(ctx, f)
	}
	if err != nil {
		return "", err
	}
	const ustarOffset = 257 // a tar archive may hold an ISO's magic number by chance
	if iso9660.Is(f) && !decode.HasMagic(f, ustarOffset, "ustar") {
		v, err := iso9660.Read(f.Content)
		if err != nil {
			return "", err
		}
		for _, n := range v.All() {
			n.Origin = opts.Origin
		}
		return "", t.Graft(opts.Dest, v.Tree)
	}
	members, err := r.readTar(ctx, f, opts.Origin)
	if err != nil {
		return "", err
	}
	if isSavedImage(members) {
		return r.unpackSaved(ctx, t, members, opts)
	}
	if opts.Tag != "" {
		return "", errors.New("it is not a container image, so it has no tag")
	}
	return "", addMembers(t, opts.Dest, members)
}

func addMembers(t *tree.Tree, dest string, members []member) error {
	for _, m := range members {
		if err := m.addTo(t, dest); err != nil {
			return err
		}
	}
	return nil
}

func (m member) addTo(t *tree.Tree, dest string) error {
	if m.node == nil {
		return t.Link(path.Join(dest, m.name), path.Join(dest, m.linkTo))
	}
	return t.Put(path.Join(dest, m.name), m.node)
}
