package ocr

import (
	"image"
	"math"
)

// inkOf returns a picture as tesseract reads it best: black on white, whatever the colours of each menu bar or button.
//
// Wide patches of one colour are paper. Any other pixel is ink, as far as it differs from the paper on its left.
// A picture that is mostly not paper, such as a photograph, is only made grey.
func inkOf(b *bitmap) *image.Gray {
	const narrowestPaper, lowestPaper = 40, 6
	isPaper, paperPixels := make([]bool, len(b.pixels)), 0
	b.eachPatch(func(p patch) {
		if p.bounds.Dx() < narrowestPaper && p.bounds.Dy() < narrowestPaper {
			return
		}
		// A thin patch is a frame or a rule, unless it spans the picture, as the stripes of a gradient do.
		isThin := len(p.members) < lowestPaper*max(p.bounds.Dx(), p.bounds.Dy())
		if isThin && p.bounds.Dx() < b.width {
			return
		}
		for _, i := range p.members {
			isPaper[i] = true
		}
		paperPixels += len(p.members)
	})
	if paperPixels < len(b.pixels)/2 {
		return greyOf(b)
	}

	ink := image.NewGray(image.Rect(0, 0, b.width, b.height))
	for y := range b.height {
		paper := b.pixels[y*b.width]
		for x := b.width - 1; x >= 0; x-- {
			if i := y*b.width + x; isPaper[i] {
				paper = b.pixels[i] // in the end this is the row's first
			}
		}
		for i := y * b.width; i < (y+1)*b.width; i++ {
			if isPaper[i] {
				paper = b.pixels[i]
			}
			ink.Pix[i] = uint8(b.pixels[i].distance(paper))
		}
	}
	return blackOnWhite(ink)
}

func greyOf(b *bitmap) *image.Gray {
	grey := image.NewGray(image.Rect(0, 0, b.width, b.height))
	for i, c := range b.pixels {
		red, green, blue := c&0xFF, c>>8&0xFF, c>>16
		grey.Pix[i] = uint8((2*red + 5*green + blue) / 8)
	}
	return grey
}

// blackOnWhite turns amounts of ink into grey, so that the strongest in each neighbourhood is black.
func blackOnWhite(ink *image.Gray) *image.Gray {
	const block, faintest = 8, 64
	width, height := ink.Rect.Dx(), ink.Rect.Dy()
	// There is a border of empty blocks, so that each block has eight neighbours.
	columns := width/block + 3
	strongest := make([]uint8, columns*(height/block+3))
	blockOf := func(i int) int { return (i/width/block+1)*columns + i%width/block + 1 }
	for i, amount := range ink.Pix {
		if amount > 0 {
			strongest[blockOf(i)] = max(strongest[blockOf(i)], amount)
		}
	}

	grey := image.NewGray(ink.Rect)
	for i, amount := range ink.Pix {
		grey.Pix[i] = math.MaxUint8
		if amount == 0 {
			continue
		}
		var full uint8 = faintest
		for middle := blockOf(i) - columns; middle <= blockOf(i)+columns; middle += columns {
			full = max(full, strongest[middle-1], strongest[middle], strongest[middle+1])
		}
		grey.Pix[i] -= uint8(int(amount) * math.MaxUint8 / int(full))
	}
	return grey
}

// inkBounds returns the part of a picture that is not white.
func inkBounds(grey *image.Gray) (bounds image.Rectangle) {
	for i, value := range grey.Pix {
		if value < math.MaxUint8 {
			x, y := i%grey.Stride, i/grey.Stride
			bounds = bounds.Union(image.Rect(x, y, x+1, y+1))
		}
	}
	return bounds
}

// enlarged returns a part of a picture at a whole multiple of its size, with smooth edges. Beyond the picture is white.
func enlarged(grey *image.Gray, part image.Rectangle, scale int) *image.Gray {
	at := func(x, y int) int {
		if p := part.Min.Add(image.Pt(x, y)); p.In(grey.Rect) {
			return int(grey.Pix[p.Y*grey.Stride+p.X])
		}
		return math.MaxUint8
	}
	large := image.NewGray(image.Rectangle{Max: part.Size().Mul(scale)})
	for y := range part.Dy() {
		for x := range part.Dx() {
			topLeft, topRight, bottomLeft, bottomRight := at(x, y), at(x+1, y), at(x, y+1), at(x+1, y+1)
			for down := range scale {
				left, right := topLeft*(scale-down)+bottomLeft*down, topRight*(scale-down)+bottomRight*down
				for across := range scale {
					large.Pix[(y*scale+down)*large.Stride+x*scale+across] = uint8((left*(scale-across) + right*across) / (scale * scale))
				}
			}
		}
	}
	return large
}
