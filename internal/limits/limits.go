// Package limits says where input stops being plausible. Each limit is far
// above real use, and is there so that a damaged or hostile file is refused
// before it has used up the host. docs/spec.md lists them.
package limits

import "github.com/bootproof/bootproof/internal/bytesize"

const (
	// Entries is the number of names in a tree or an archive.
	Entries = 2_000_000
	// Depth is how deep folders nest in a tree, and brackets in a spec.
	Depth = 256
	// Unpacked is the size of a download, of an archive without its compression, and of its sparse members together.
	Unpacked = 64 * bytesize.GiB
	// InMemory is the size of anything that is read whole, such as a kernel module, a manifest or a table.
	InMemory = 256 * bytesize.MiB
	// Text is the size of a spec, a script or a file that a function reads.
	Text = 16 * bytesize.MiB
	// Blocks is the number of blocks in a spec, once for_each has made them.
	Blocks = 200_000
)
