package screen

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"math"
)

// largestSide is the most pixels that a picture may have each way.
const largestSide = 8192

// EncodePNG returns the file of a picture, which must not be empty.
func EncodePNG(picture image.Image) []byte {
	var data bytes.Buffer
	_ = png.Encode(&data, picture) // only an empty picture fails
	return data.Bytes()
}

// Crop returns a copy of a part of a picture, whose top left corner is 0,0.
func Crop(picture image.Image, part image.Rectangle) *image.RGBA {
	cropped := image.NewRGBA(image.Rectangle{Max: part.Size()})
	draw.Draw(cropped, cropped.Rect, picture, part.Min, draw.Src)
	return cropped
}

// Part returns a copy of a region of the screen, or of all of it if the region is empty.
func Part(shown image.Image, region image.Rectangle) (*image.RGBA, error) {
	whole := shown.Bounds()
	if region.Empty() {
		return Crop(shown, whole), nil
	}
	if !region.In(whole) {
		return nil, fmt.Errorf("the region ends at %d,%d, and the screen has %dx%d pixels", region.Max.X, region.Max.Y, whole.Dx(), whole.Dy())
	}
	return Crop(shown, region), nil
}

// A Reference is what a region of the screen must look like. Pixels that are not opaque may be anything.
type Reference struct {
	Picture *image.RGBA
	// compared is how many of its pixels are opaque, and commonest how many of those have the commonest colour.
	compared, commonest int
}

// ReadReference reads a PNG file. With a region, that has either the region's size, or the whole screen.
func ReadReference(file []byte, region image.Rectangle) (*Reference, error) {
	header, err := png.DecodeConfig(bytes.NewReader(file))
	if err != nil {
		return nil, err
	}
	if header.Width > largestSide || header.Height > largestSide {
		return nil, fmt.Errorf("it has %dx%d pixels, and the most is %d each way", header.Width, header.Height, largestSide)
	}
	picture, err := png.Decode(bytes.NewReader(file))
	if err != nil {
		return nil, err
	}
	part := picture.Bounds()
	if !region.Empty() && region.Size() != part.Size() {
		if !region.In(part) {
			return nil, fmt.Errorf("it has %dx%d pixels; want those of the region, %dx%d, or of the whole screen",
				part.Dx(), part.Dy(), region.Dx(), region.Dy())
		}
		part = region
	}

	r := &Reference{Picture: Crop(picture, part)}
	r.compared, r.commonest = countColours(r.Picture)
	if r.compared == 0 {
		return nil, errors.New("it is transparent, so any screen would match it")
	}
	return r, nil
}

// countColours returns how many pixels are opaque, and how many of them have the commonest colour.
func countColours(picture *image.RGBA) (opaque, commonest int) {
	counts := map[[3]byte]int{}
	for pixel := picture.Pix; len(pixel) > 0; pixel = pixel[4:] {
		if pixel[3] == math.MaxUint8 {
			opaque++
			counts[[3]byte(pixel)]++
		}
	}
	for _, count := range counts {
		commonest = max(commonest, count)
	}
	return opaque, commonest
}

// Detail returns the share of the reference that is not its background. With so much tolerance, an empty screen matches.
func (r *Reference) Detail() float64 { return float64(r.compared-r.commonest) / float64(r.compared) }

// Compare returns nil if at most a share of the pixels differ, and otherwise says how the pictures do.
func (r *Reference) Compare(part *image.RGBA, tolerance float64) error {
	if got, want := part.Rect.Size(), r.Picture.Rect.Size(); got != want {
		return fmt.Errorf("the screen has %dx%d pixels, and the picture %dx%d", got.X, got.Y, want.X, want.Y)
	}
	differing := 0
	for i := 0; i < len(part.Pix); i += 4 {
		if r.differsAt(part, i) {
			differing++
		}
	}
	if share := float64(differing) / float64(r.compared); share > tolerance {
		return fmt.Errorf("%d of %d pixels differ, which is %.3g%%; the tolerance is %.3g%%", differing, r.compared, 100*share, 100*tolerance)
	}
	return nil
}

func (r *Reference) differsAt(part *image.RGBA, offset int) bool {
	want := [4]byte(r.Picture.Pix[offset:])
	return want[3] == math.MaxUint8 && want != [4]byte(part.Pix[offset:])
}

// Difference returns the reference in pale grey, with red where a picture differs. It has the size of the reference.
func (r *Reference) Difference(part *image.RGBA) *image.RGBA {
	const paleness = 4
	part = Crop(part, r.Picture.Rect)
	difference := image.NewRGBA(r.Picture.Rect)
	for i := 0; i < len(part.Pix); i += 4 {
		want := r.Picture.Pix[i:]
		brightness := (int(want[0]) + int(want[1]) + int(want[2])) / 3
		grey := uint8(math.MaxUint8 - (math.MaxUint8-brightness)/paleness)
		c := color.RGBA{grey, grey, grey, math.MaxUint8}
		if r.differsAt(part, i) {
			c = color.RGBA{R: math.MaxUint8, A: math.MaxUint8}
		}
		copy(difference.Pix[i:], []byte{c.R, c.G, c.B, c.A})
	}
	return difference
}
