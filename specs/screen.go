package specs

import (
	"errors"
	"fmt"
	"image"
	"path/filepath"
	"strings"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/rules/bounds"
	"github.com/bootproof/bootproof/internal/rules/keysym"
	"github.com/bootproof/bootproof/internal/rules/operand"
)

// A Screen is what a screen must show: text, or a picture, or both at once.
type Screen struct {
	// Text may be nil.
	Text *Marker
	// Image is the path of a PNG file, or empty.
	Image string
	// Region is where they must be. The zero value is the whole screen.
	Region Region
	// Tolerance is the share of the picture's pixels that may differ, from 0 up to but not including 1.
	Tolerance float64
	// Keep has an update compare the picture as ever, and not write it.
	Keep bool
}

// A Region is a rectangle of pixels, which count from the top left corner of the screen.
type Region struct {
	X      int `json:"x"`
	Y      int `json:"y"`
	Width  int `json:"width"`
	Height int `json:"height"`
}

// Rectangle returns the region as package image has it.
func (r Region) Rectangle() image.Rectangle { return image.Rect(r.X, r.Y, r.X+r.Width, r.Y+r.Height) }

func (r Region) check() error {
	largest := bounds.Coordinate.Max + 1
	if min(r.X, r.Y) < 0 || min(r.Width, r.Height) < 1 || max(r.X, r.Y, r.Width, r.Height) > largest {
		return fmt.Errorf("want x and y from 0, and a width and a height from 1, up to %d", largest)
	}
	return nil
}

// Check refuses a wait that is malformed, or that any screen would meet.
func (s Screen) Check() error {
	if s.Region != (Region{}) {
		if err := s.Region.check(); err != nil {
			return fmt.Errorf("region: %w", err)
		}
	}
	switch {
	case s.Text == nil && s.Image == "":
		return errors.New("there is neither text nor a picture to wait for")
	case s.Tolerance != 0 && s.Image == "":
		return errors.New("a tolerance is only for a picture; text must match exactly")
	case s.Text != nil:
		if err := checkScreenText(*s.Text); err != nil {
			return err
		}
	}
	return operand.CheckTolerance(s.Tolerance)
}

func checkScreenText(m Marker) error {
	if m.Text != "" && strings.TrimSpace(m.Text) == "" {
		return errors.New("a marker of only blanks matches any screen")
	}
	return m.Check()
}

// onScreen makes the decoder of a step that needs a display.
func onScreen(decode func(*body, *Action)) func(*Test, *body, *Action) {
	return func(t *Test, b *body, a *Action) {
		decode(b, a)
		text, keys := a.Type, a.Press
		b.l.later(func() {
			if t.Machine == nil {
				return
			}
			if !t.Machine.Display {
				b.failBlock("%s has no screen; give it display = true", t.Machine.Address())
			}
			if _, err := keysym.KeysOfText(text); err != nil {
				b.fail("text", "%v", err)
			}
			if _, err := keysym.KeysOfChord(keys); err != nil && keys != "" {
				b.fail("keys", "%v", err)
			}
		})
	}
}

func decodeScreen(b *body, a *Action) {
	if b.isNull("text") && b.isNull("image") {
		b.lacks("needs text or image")
	}
	b.onlyWith(b.has("image"), "image; text must match exactly", "tolerance")
	a.Screen = &Screen{Text: optional(b, "text", asScreenText)}
	a.Screen.Region, _ = lookup(b, "region", asRegion)
	a.Screen.Tolerance, _ = lookup(b, "tolerance", asTolerance)
	if name, ok := lookup(b, "image", parsed(pictureFile)); ok {
		a.Screen.Image = b.l.hostPath(name)
	}
}

func asScreenText(v cty.Value) (Marker, error) {
	m, err := asMarker(v)
	if err != nil {
		return m, err
	}
	return m, checkScreenText(m)
}

func pictureFile(name string) (string, error) { return name, operand.Picture(name) }

// asRegion takes [x, y, width, height], or a map of those.
func asRegion(v cty.Value) (r Region, err error) {
	errForm := errors.New("want [x, y, width, height] in pixels, or a map of those four")
	asPixels := between(0, int64(bounds.Coordinate.Max)+1)
	places := []*int{&r.X, &r.Y, &r.Width, &r.Height}

	if t := v.Type(); t.IsTupleType() || t.IsListType() {
		if v.LengthInt() != len(places) {
			return r, errForm
		}
		for i, item := range v.AsValueSlice() {
			if *places[i], err = asPixels(item); err != nil {
				return r, err
			}
		}
		return r, r.check()
	}

	numbers, err := mapOf(asPixels)(v)
	if err != nil || len(numbers) != len(places) {
		return r, errForm
	}
	for i, name := range []string{"x", "y", "width", "height"} {
		n, ok := numbers[name]
		if !ok {
			return r, errForm
		}
		*places[i] = n
	}
	return r, r.check()
}

func asTolerance(v cty.Value) (float64, error) {
	if v.Type() != cty.Number || v.IsNull() {
		return parsed(operand.Tolerance)(v)
	}
	share, _ := v.AsBigFloat().Float64()
	return share, operand.CheckTolerance(share)
}

func decodeType(b *body, a *Action) { a.Type = need(b, "text", parsed(notEmpty)) }

func decodePress(b *body, a *Action) {
	a.Press = need(b, "keys", parsed(func(keys string) (string, error) {
		_, err := keysym.Chord(keys)
		return keys, err
	}))
}

func decodeClick(b *body, a *Action) {
	a.Click = &Click{
		X:      need(b, "x", within(bounds.Coordinate)),
		Y:      need(b, "y", within(bounds.Coordinate)),
		Button: get(b, "button", asButton, bounds.Button.Default),
		Count:  b.number("count", bounds.Clicks),
	}
}

func decodeScreenshot(b *body, a *Action) {
	a.Screenshot = need(b, "file", parsed(func(name string) (string, error) {
		if name != filepath.Base(name) || !strings.HasSuffix(name, ".png") {
			return "", errors.New(`want a name like "login.png", with no folder`)
		}
		return name, nil
	}))
}
