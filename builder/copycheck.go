package builder

import (
	"fmt"
	"io"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/format/superblock"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// warnOfUselessCopy warns if the file that a blob or a partition copies byte for byte is unlikely to be what was meant.
// An empty file is taken to be meant if the block has a size.
func (b *build) warnOfUselessCopy(block *specs.Block, in specs.Input, content tree.Content, hasSize bool) {
	if in.Artifact != nil {
		return
	}
	var problem error
	switch {
	case content.Size() == 0 && !hasSize:
		problem = fmt.Errorf("its file has no bytes to copy; if that is meant, give the %s a size", block.Type)
	case qcow2.Is(content):
		problem = fmt.Errorf("its file is a %s image, and is copied as it is; convert it with qemu-img convert -O raw", specs.Qcow2)
	default:
		if method := compressionOfFilesystem(content); method != compression.None {
			problem = fmt.Errorf("its file is a filesystem compressed with %s, and is copied as it is; unpack it first", method)
		}
	}
	if problem != nil {
		b.Warn(block.Wrap(problem).Error())
	}
}

// compressionOfFilesystem returns the compression that a filesystem is wrapped in. For all else it returns None,
// as loaders do read compressed kernels and initrds from raw partitions.
func compressionOfFilesystem(content tree.Content) compression.Method {
	// headSize reaches past the superblock of btrfs, which is the furthest in.
	const headSize = 128 << 10
	method, err := compression.Detect(content)
	if err != nil || method == compression.None {
		return compression.None
	}
	plain, err := method.NewReader(tree.NewReader(content))
	if err != nil {
		return compression.None
	}
	defer plain.Close()
	head, err := io.ReadAll(io.LimitReader(plain, headSize))
	if err != nil {
		return compression.None
	}
	start := layout.New(int64(len(head)))
	start.Put(0, head)
	if superblock.Probe(start).Format == "" {
		return compression.None
	}
	return method
}
