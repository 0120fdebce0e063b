package specs

import (
	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/format/initrd"
)

// A Kernel is a Linux kernel and its modules. With no input it is the host's,
// or else one that the host's package manager downloads.
type Kernel struct {
	Block
	// Debs are packages that together hold the kernel.
	Debs  []Input
	Image Input
	// Modules is the folder of Image's modules, if it has any.
	Modules string
}

func declareKernel(b *body) declaration {
	k := &Kernel{Block: b.Block}
	return declaration{model: k, decode: func() {
		b.atMostOne("deb", "image")
		b.onlyWith(b.has("image"), "image", "modules")
		if b.value("deb").Type().IsPrimitiveType() {
			k.Debs = []Input{need(b, "deb", b.inputOf(aFile))}
		} else {
			k.Debs = list(b, "deb", b.inputOf(aFile))
		}
		k.Image, _ = lookup(b, "image", b.inputOf(aFile))
		k.Modules, _ = lookup(b, "modules", b.pathTo(aFolder))
	}}
}

// Compression is a compression method, such as "none", "gzip", "zstd" or "xz".
type Compression = initrd.Compression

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
		i.Compression = get(b, "compression", oneOf(initrd.None, initrd.Gzip, initrd.Zstd, initrd.XZ), initrd.None)
	}}
}
