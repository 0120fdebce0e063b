package specs

import (
	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/compression"
)

// A Kernel is a Linux kernel and its modules. With no input it is the host's,
// or else one that the host's package manager downloads.
type Kernel struct {
	Block
	// Debs are packages that together hold the kernel.
	Debs []Input
	// Package comes from Repositories, else the image's, else the host's distribution. So does the default kernel.
	Package      string
	Repositories []*Repository
	Image        Input
	// Modules is the folder of Image's modules, if it has any.
	Modules string
	// Tree is a system that has the kernel installed.
	Tree *Tree
	// Version chooses among several kernels in Tree or Debs.
	Version string
	// Firmware is a folder like /lib/firmware, and FirmwareTree a tree that has one.
	// With neither, drivers get their firmware from Tree or Debs.
	Firmware     string
	FirmwareTree *Tree
}

func declareKernel(b *body) declaration {
	k := &Kernel{Block: b.Block}
	return declaration{model: k, decode: func() {
		b.atMostOne("deb", "image", "package", "tree")
		k.Package, _ = lookup(b, "package", asPackage)
		k.Repositories = b.repositories("repository")
		b.onlyWith(b.isNull("deb") && b.isNull("image") && b.isNull("tree"), "package, or alone", "repository")
		b.onlyWith(b.has("image"), "image", "modules")
		deb := b.value("deb").Type()
		single := deb.IsPrimitiveType() || deb.IsObjectType()
		b.onlyWith(single || b.has("image"), "one deb or an image", "sha256")
		if single {
			k.Debs = []Input{b.input("deb", aFile)}
		} else {
			k.Debs = list(b, "deb", b.asFile)
		}
		k.Image = b.input("image", aFile)
		k.Modules, _ = lookup(b, "modules", b.pathTo(aFolder))
		k.Tree, _ = lookup(b, "tree", refTo[*Tree](b, "tree"))
		b.onlyWith(b.has("tree") || b.has("deb"), "tree or deb", "version")
		k.Version, _ = lookup(b, "version", asLine)
		k.FirmwareTree, _ = b.l.models[addressOf(b.value("firmware"))].(*Tree)
		if k.FirmwareTree == nil {
			k.Firmware, _ = lookup(b, "firmware", b.pathTo(aFolder))
		}
	}}
}

// Compression is a compression method, such as "none", "gzip", "zstd" or "xz".
type Compression = compression.Method

// An Initramfs is a cpio archive for the kernel to unpack.
type Initramfs struct {
	Block
	// Tree may be nil. If it has no /init, the built-in one is added.
	Tree   *Tree
	Kernel *Kernel
	// Modules are added with all that they depend on.
	Modules     []string
	Compression Compression
}

// File implements [Artifact].
func (i *Initramfs) File() string { return i.Name + ".initrd" }

func declareInitramfs(b *body) declaration {
	i := &Initramfs{Block: b.Block}
	return declaration{model: i, attributes: map[string]cty.Value{"file": cty.StringVal(i.File())}, decode: func() {
		i.Tree, _ = lookup(b, "tree", refTo[*Tree](b, "tree"))
		i.Kernel, _ = lookup(b, "kernel", refTo[*Kernel](b, "kernel"))
		if i.Modules = list(b, "modules", asLine); len(i.Modules) > 0 && b.isNull("kernel") {
			b.lacks("needs the kernel that its modules come from")
		}
		i.Compression = get(b, "compression", oneOf(compression.None, compression.Gzip, compression.Zstd, compression.XZ), compression.None)
	}}
}
