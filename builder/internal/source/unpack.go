package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/iso9660"
	"github.com/bootproof/bootproof/internal/format/tarfile"
	"github.com/bootproof/bootproof/internal/tree"
)

// UnpackOptions say where an archive's files go, and which image to take of a container that has several.
type UnpackOptions struct {
	Dest, Origin string
	Arch         arch.Arch
	Tag          string
	KeepMtimes   bool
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
	case errors.Is(err, tarfile.ErrNoEnd):
		return fmt.Errorf("%s is cut short, or has no end-of-archive marker; if it is complete, give its sha256", name)
	case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.EOF):
		return fmt.Errorf("%s is cut short, or is not %s", name, kinds)
	case errors.Is(err, tarfile.ErrHeader):
		return fmt.Errorf("%s is damaged, or is not %s", name, kinds)
	case err != nil:
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (r *Reader) unpack(ctx context.Context, t *tree.Tree, f File, opts UnpackOptions) (digest string, err error) {
	listing := tarListing{origin: opts.Origin, accounts: t, keepMtimes: opts.KeepMtimes, whole: r.isChecked(f) || marksItsEnd(f)}
	if isDeb(f) {
		listing.role = packageMember
		f, err = debMember(f, debData)
		if err != nil {
			return "", err
		}
	}
	f, err = r.decompressed(ctx, f)
	if err != nil {
		return "", err
	}
	if isISO(f) {
		return "", unpackISO(t, f, opts)
	}
	if kind := otherArchiveKind(f); kind != "" {
		return "", fmt.Errorf("it is a %s archive, which is not read; make a tar archive of it with: bsdtar -cf NEW.tar @FILE", kind)
	}
	members, err := r.readTar(ctx, f, listing)
	if err != nil {
		return "", err
	}
	if listing.role == plainArchive && isSavedImage(members) {
		return r.unpackSaved(ctx, t, members, opts)
	}
	if opts.Tag != "" {
		return "", errors.New("it is not a container image, so it has no tag")
	}
	return "", addMembers(t, opts.Dest, members)
}

// otherArchiveKind names the format of an archive that Unpack does not read, or returns "".
func otherArchiveKind(c tree.Content) string {
	const zipMagic, cpioMagic = "PK\x03\x04", "07070"
	switch {
	case decode.HasMagic(c, 0, zipMagic) && !tarfile.Is(c):
		return "zip"
	case decode.HasMagic(c, 0, cpioMagic) && !tarfile.Is(c):
		return "cpio"
	}
	return ""
}

// isISO is not misled by a tar archive that holds an ISO's magic number by chance.
func isISO(c tree.Content) bool { return iso9660.Is(c) && !tarfile.Is(c) }

func unpackISO(t *tree.Tree, f File, opts UnpackOptions) error {
	v, err := iso9660.Read(f.Content)
	if err != nil {
		return err
	}
	for _, n := range v.All() {
		n.Origin, n.KeepsTime = opts.Origin, opts.KeepMtimes
	}
	return t.Graft(opts.Dest, v.Tree)
}

// marksItsEnd reports whether f is compressed in a format that shows when it was cut short.
func marksItsEnd(f File) bool {
	method, _ := compression.Detect(f) // unpacking it reports an error
	isLegacyLZ4 := decode.HasMagic(f, 0, compression.LZ4LegacyMagic)
	return method != compression.None && method != compression.Compress && !isLegacyLZ4
}

// decompressed returns f without its compression, if it has any. Writers read
// content in any order, so the result is a file, which the cache keeps.
func (r *Reader) decompressed(ctx context.Context, f File) (File, error) {
	method, err := compression.Detect(f)
	if method == compression.None || err != nil {
		return f, err
	}
	var digest string
	if r.Cache != nil {
		digest, err = r.SHA256(ctx, f)
		if err != nil {
			return f, err
		}
	}
	plain, err := r.Derive(ctx, cache.Unpacked.Key(digest), func(out *os.File) error {
		meter := r.step("unpacking " + filepath.Base(f.Name))
		err := method.Expand(ctx, out, &watched{ctx: ctx, r: tree.NewReader(f), total: f.Size(), meter: meter})
		// What follows may be a signature, or a further stream that is damaged. Only the archive's own end tells which.
		if errors.Is(err, compression.ErrTrailingData) && isCompleteArchive(ctx, out) {
			return nil
		}
		return err
	})
	return File{f.Name, plain}, err
}

func isCompleteArchive(ctx context.Context, f *os.File) bool {
	c, err := tree.OpenFile(f, tree.Stamp{})
	if err != nil {
		return false
	}
	if isISO(c) {
		return true // its reader knows its size
	}
	archive := tarfile.NewReader(c)
	for err == nil && ctx.Err() == nil {
		_, err = archive.Next()
	}
	return errors.Is(err, io.EOF)
}
