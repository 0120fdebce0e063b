// Package swap plans a Linux swap area, for a kernel with 4 KiB pages.
package swap

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	pageSize     = 4096
	minPages     = 10
	headerOffset = 1024
	magic        = "SWAPSPACE2"
)

// header is the info of the kernel's swap_header.
type header struct {
	Version, LastPage, BadPages uint32
	UUID                        uuid.UUID
	Label                       [16]byte
}

// Plan lays out the area.
func Plan(size int64, id uuid.UUID, label string) (*layout.Image, error) {
	h := header{Version: 1, LastPage: uint32(min(size/pageSize-1, math.MaxUint32-1)), UUID: id}
	if copy(h.Label[:len(h.Label)-1], label) < len(label) {
		return nil, fmt.Errorf("label %q has %d bytes; swap allows %d", label, len(label), len(h.Label)-1)
	}
	if size < minPages*pageSize {
		return nil, &bytesize.ShortError{Need: minPages * pageSize, Have: size}
	}
	image := layout.New(size)
	raw, err := binary.Append(nil, binary.LittleEndian, h)
	image.Put(headerOffset, raw)
	image.Put(pageSize-int64(len(magic)), []byte(magic))
	// The start is left as zeros, which wipe the marks of what was there before.
	image.MarkUnused(tree.Range{Offset: bytesize.MiB, Length: size - bytesize.MiB})
	return image, err
}
