package screen

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
)

// dotted returns a black picture of 20x10 pixels, with some white ones.
func dotted(dots ...image.Point) *image.RGBA {
	picture := image.NewRGBA(image.Rect(0, 0, 20, 10))
	draw.Draw(picture, picture.Rect, image.Black, image.Point{}, draw.Src)
	for _, at := range dots {
		picture.Set(at.X, at.Y, color.White)
	}
	return picture
}

func TestToleranceIsAShareOfThePixels(t *testing.T) {
	reference, err := ReadReference(EncodePNG(dotted(image.Pt(1, 1))), image.Rectangle{})
	fixtures.Check(t, err)
	fixtures.Check(t, reference.Compare(dotted(image.Pt(1, 1)), 0))

	moved := dotted(image.Pt(2, 1))
	fixtures.Check(t, reference.Compare(moved, 0.01))
	fixtures.WantText(t, fmt.Sprint(reference.Compare(moved, 0.009)), "2 of 200 pixels differ, which is 1%; the tolerance is 0.9%")
	fixtures.WantText(t, fmt.Sprint(reference.Compare(Crop(moved, image.Rect(0, 0, 9, 9)), 0.9)), "9x9 pixels, and the picture 20x10")

	red, difference := color.RGBA{R: 255, A: 255}, reference.Difference(moved)
	if difference.At(1, 1) != red || difference.At(2, 1) != red || difference.At(3, 1) == red {
		t.Error("the difference is not red just where the pictures differ")
	}
	if reference.Detail() != 0.005 {
		t.Errorf("its detail is %g", reference.Detail())
	}
}

func TestReferenceHasTheRegionOrTheWholeScreen(t *testing.T) {
	region, whole := image.Rect(10, 0, 15, 5), dotted(image.Pt(11, 1))
	for _, picture := range []image.Image{whole, Crop(whole, region)} {
		reference, err := ReadReference(EncodePNG(picture), region)
		fixtures.Check(t, err)
		changedOutside, err := Part(dotted(image.Pt(11, 1), image.Pt(0, 0)), region)
		fixtures.Check(t, err)
		fixtures.Check(t, reference.Compare(changedOutside, 0))
		if reference.Compare(Crop(dotted(), region), 0) == nil {
			t.Error("a change in the region is not seen")
		}
	}
	_, err := ReadReference(EncodePNG(whole), image.Rect(18, 0, 22, 4))
	fixtures.WantText(t, fmt.Sprint(err), "want those of the region, 4x4")
	_, err = Part(whole, image.Rect(18, 0, 22, 4))
	fixtures.WantText(t, fmt.Sprint(err), "the screen has 20x10 pixels")
}

func TestTransparentPixelsMayBeAnything(t *testing.T) {
	masked := dotted()
	masked.Set(5, 5, color.Transparent)
	reference, err := ReadReference(EncodePNG(masked), image.Rectangle{})
	fixtures.Check(t, err)
	fixtures.Check(t, reference.Compare(dotted(image.Pt(5, 5)), 0))

	_, err = ReadReference(EncodePNG(image.NewRGBA(masked.Rect)), image.Rectangle{})
	fixtures.WantText(t, fmt.Sprint(err), "any screen would match")
}

func TestBlinkingComesToRestAndCountingDoesNot(t *testing.T) {
	var blinking, counting Stillness
	var blinkingRests bool
	for second := range 10 {
		now := time.Unix(int64(second), 0)
		blinkingRests = blinking.Add(dotted(image.Pt(second%2, 0)), now)
		if counting.Add(dotted(image.Pt(second, 0)), now) || blinkingRests && second < 4 {
			t.Fatalf("at rest after %d s", second)
		}
	}
	if !blinkingRests {
		t.Error("a cursor keeps the screen from resting")
	}
}

func FuzzReadPPM(f *testing.F) {
	f.Add([]byte("P6\n1 1\n255\nrgb"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if picture, err := readPPM(bytes.NewReader(data)); err == nil && 3*picture.Bounds().Dx()*picture.Bounds().Dy() > len(data) {
			t.Error("it has more pixels than the file")
		}
	})
}

func FuzzReadReference(f *testing.F) {
	f.Add(EncodePNG(dotted(image.Pt(1, 1))))
	f.Fuzz(func(t *testing.T, file []byte) {
		if reference, err := ReadReference(file, image.Rectangle{}); err == nil {
			fixtures.Check(t, reference.Compare(reference.Picture, 0))
		}
	})
}
