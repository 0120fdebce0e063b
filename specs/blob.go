package specs

import (
	"errors"
	"fmt"

	"github.com/zclconf/go-cty/cty"
)

// A Blob is raw bytes on a disk that are in no partition.
type Blob struct {
	Block
	Offset int64
	From   Input
	// Skip is how many bytes at the start of From are left out.
	Skip int64
	// Size is the room that is kept for it, or zero if that follows the content.
	Size int64
	// Holes may be nil. It is a pointer so that blobs can be compared.
	Holes *[]Hole
}

// A Hole is a part of a blob that is left out, so that something else can lie there.
// It counts from the blob's Offset, and End is the first byte after it.
type Hole struct{ Start, End int64 }

func decodeBlob(b *body) *Blob {
	blob := &Blob{Block: b.Block, Offset: need(b, "offset", sizeFrom(0)), From: b.needInput("from", aFile)}
	blob.Skip, _ = lookup(b, "skip", sizeFrom(0))
	blob.Size, _ = lookup(b, "size", sizeFrom(1))
	if holes := list(b, "holes", asHole); holes != nil {
		blob.Holes = &holes
	}
	return blob
}

func asHole(v cty.Value) (Hole, error) {
	isList := v.Type().IsTupleType() || v.Type().IsListType()
	if v.IsNull() || !isList || v.LengthInt() != 2 {
		return Hole{}, errors.New(`want a start and an end for each hole, as in [[440, "17KiB"]]`)
	}
	bounds := v.AsValueSlice()
	start, err := sizeFrom(0)(bounds[0])
	if err != nil {
		return Hole{}, err
	}
	end, err := sizeFrom(0)(bounds[1])
	if err != nil {
		return Hole{}, err
	}
	if end <= start {
		return Hole{}, fmt.Errorf("the hole from byte %d must end after that, not at %d", start, end)
	}
	return Hole{Start: start, End: end}, nil
}
