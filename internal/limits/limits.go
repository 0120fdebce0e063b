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
	// Steps is the work of all of a spec's expressions. A step is about one part of an expression, or one item that a function reads or makes.
	Steps = 10_000_000
	// Items is the number of strings, numbers, lists and maps in one value.
	Items = 2_000_000
	// ValueText is the text in one value.
	ValueText = 64 * bytesize.MiB
	// AllText is what all of a spec's expressions make together.
	AllText = 512 * bytesize.MiB
	// Digits is the length of a number in a spec, and its exponent.
	Digits = 1000
	// Results is the size of a file of test results.
	Results = 2 * bytesize.GiB
)
