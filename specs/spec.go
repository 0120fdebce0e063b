// Package specs turns HCL files into a checked model of what to build and how it must boot.
//
// [Load] reports all the errors of a spec at once. A model that it returns has
// its defaults filled in, its references resolved to pointers and its paths
// made absolute. Other packages only read it. docs/spec.md describes the language.
package specs

import (
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/arch"
)

// A Spec is a loaded spec. Each list is in the order of the files.
type Spec struct {
	// Dir is the folder that holds it.
	Dir string
	// Files are the names of its files there.
	Files      []string
	Image      Image
	Artifacts  []Artifact
	Machines   []*Machine
	Guests     []*Guest
	Tests      []*Test
	SecureBoot []*SecureBoot
	LPS        []*LPS
	// Trees and Kernels are those that have a block.
	Trees   []*Tree
	Kernels []*Kernel
	// DefaultRepositories, unless empty, take the host's place as the source of packages, the default kernel and the loaders.
	DefaultRepositories []*Repository
	// Warnings are about things that are allowed but probably not meant.
	Warnings []Diagnostic
}

// A Pos is a place in a spec.
type Pos struct {
	File string
	Line int
}

func (p Pos) String() string { return fmt.Sprintf("%s:%d", p.File, p.Line) }

// A Block is what every named block has.
type Block struct {
	// Type is the block's first word, such as "disk".
	Type string
	// Name is its label. Under for_each, a hyphen and the key follow.
	Name string
	Pos  Pos
}

// Address returns the block's type and name, as in disk.os.
func (b *Block) Address() string { return b.Type + "." + b.Name }

// Header returns b. It lets an [Artifact] show its name and place.
func (b *Block) Header() *Block { return b }

// Wrap puts the block's place and name before err, if it has a place and err is not nil.
func (b *Block) Wrap(err error) error {
	if err == nil || b.Pos.Line == 0 {
		return err
	}
	if b.Name == "" {
		return fmt.Errorf("%s: %s: %w", b.Pos, b.Type, err)
	}
	return fmt.Errorf("%s: %s %q: %w", b.Pos, b.Type, b.Name, err)
}

// An Artifact is built into a file. It is an [*Initramfs], a [*Filesystem], a [*UKI], a [*Disk], an [*Export],
// a [*Download], a [*DirectKernel], a [*GuestInitramfs], a [*Media] or a [*MediaFile].
type Artifact interface {
	Header() *Block
	// File returns the file's name in the output folder.
	File() string
}

// Arch is a guest architecture: "amd64" or "arm64".
type Arch = arch.Arch

// Image holds what all artifacts share.
type Image struct {
	Arch Arch
	// Seed is what all ids derive from.
	Seed string
	// Epoch is the time of every file and filesystem.
	Epoch time.Time
}

// defaultEpoch is the time of images that are given none: the start of 2020.
const defaultEpoch = 1577836800

// idNamespace is part of every derived id, so changing it would change every image.
var idNamespace = uuid.MustParse("5d0c3b7e-8a41-4f6b-9c27-b0075f00f1d5")

// deriveID returns the id of the thing that name describes.
func (i Image) deriveID(name string) uuid.UUID {
	return uuid.NewSHA1(uuid.NewSHA1(idNamespace, []byte(i.Seed)), []byte(name))
}

func (l *loader) decodeImage(b *body) {
	epoch, ok := lookup(b, "epoch", asEpoch)
	if text := l.host.Getenv("SOURCE_DATE_EPOCH"); !ok && text != "" {
		var err error
		if epoch, err = parseEpoch(text); err != nil {
			l.fail(nowhere, "SOURCE_DATE_EPOCH: %v", err)
		}
	} else if !ok {
		epoch = time.Unix(defaultEpoch, 0)
	}
	l.spec.Image = Image{
		Arch:  get(b, "arch", oneOf(arch.AMD64, arch.ARM64), arch.AMD64),
		Seed:  get(b, "seed", asString, "bootproof"),
		Epoch: epoch.UTC(),
	}
	l.spec.DefaultRepositories = b.repositories("repository")
}
