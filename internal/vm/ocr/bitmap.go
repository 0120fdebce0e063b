package ocr

import (
	"encoding/binary"
	"image"
	"image/draw"
	"slices"
)

// A colour has red in its lowest byte, and then green and blue.
type colour uint32

const colourBits = 0xFFFFFF

// distance returns the largest difference between two colours in red, green or blue.
func (c colour) distance(other colour) (most int) {
	for range 3 {
		difference := int(c&0xFF) - int(other&0xFF)
		most = max(most, difference, -difference)
		c, other = c>>8, other>>8
	}
	return most
}

// A bitmap is a picture whose pixels are quick to compare.
type bitmap struct {
	width, height int
	pixels        []colour
}

func bitmapOf(picture image.Image) *bitmap {
	size := picture.Bounds().Size()
	rgba := image.NewRGBA(image.Rectangle{Max: size})
	draw.Draw(rgba, rgba.Rect, picture, picture.Bounds().Min, draw.Src)

	b := &bitmap{width: size.X, height: size.Y, pixels: make([]colour, size.X*size.Y)}
	for i := range b.pixels {
		b.pixels[i] = colour(binary.LittleEndian.Uint32(rgba.Pix[4*i:]) & colourBits)
	}
	return b
}

func (b *bitmap) clone() *bitmap { return &bitmap{b.width, b.height, slices.Clone(b.pixels)} }

func (b *bitmap) equals(other *bitmap) bool {
	return b.width == other.width && slices.Equal(b.pixels, other.pixels)
}

// row returns the pixels of a rectangle at a height.
func (b *bitmap) row(r image.Rectangle, y int) []colour {
	return b.pixels[y*b.width+r.Min.X : y*b.width+r.Max.X]
}

// A patch is pixels of one colour that touch, at their sides or their corners.
type patch struct {
	colour colour
	bounds image.Rectangle
	// members are indexes of the bitmap's pixels.
	members []int32
}

// eachPatch calls visit with each patch, whose members last only for that call.
func (b *bitmap) eachPatch(visit func(patch)) {
	seen := make([]bool, len(b.pixels))
	var members []int32
	for first, c := range b.pixels {
		if seen[first] {
			continue
		}
		seen[first] = true
		members = append(members[:0], int32(first))
		left, right, bottom := b.width, 0, 0
		for i := 0; i < len(members); i++ {
			x, y := int(members[i])%b.width, int(members[i])/b.width
			left, right, bottom = min(left, x), max(right, x), max(bottom, y)
			for nearY := max(y-1, 0); nearY <= min(y+1, b.height-1); nearY++ {
				for nearX := max(x-1, 0); nearX <= min(x+1, b.width-1); nearX++ {
					if near := nearY*b.width + nearX; !seen[near] && b.pixels[near] == c {
						seen[near] = true
						members = append(members, int32(near))
					}
				}
			}
		}
		visit(patch{c, image.Rect(left, first/b.width, right+1, bottom+1), members})
	}
}
