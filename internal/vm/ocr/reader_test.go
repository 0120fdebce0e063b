package ocr

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/host"
)

// romFont returns the 8x16 font of SeaBIOS, which the tests draw with.
func romFont(t testing.TB) []byte {
	t.Helper()
	rom, err := os.ReadFile("/usr/share/seabios/vgabios-stdvga.bin")
	fixtures.Check(t, err)
	start := bytes.Index(rom, append(make([]byte, 16), "\x00\x00\x7e\x81\xa5\x81\x81\xbd\x99\x81\x81\x7e"...))
	if start < 0 {
		t.Fatal("the VGA BIOS has no font")
	}
	return rom[start:]
}

var (
	black, white = color.RGBA{A: 255}, color.RGBA{255, 255, 255, 255}
	grey, blue   = color.RGBA{168, 168, 168, 255}, color.RGBA{0, 0, 168, 255}
	yellow, red  = color.RGBA{255, 255, 87, 255}, color.RGBA{168, 0, 0, 255}
)

// A canvas is a screen to draw text on. At a zoom of 2 its font is not a known one.
type canvas struct {
	*image.RGBA
	font        []byte
	pitch, zoom int
}

func newCanvas(t testing.TB, pitch, zoom int) canvas {
	c := canvas{image.NewRGBA(image.Rect(0, 0, 900, 200)), romFont(t), pitch, zoom}
	c.fill(c.Rect, black)
	return c
}

func (c canvas) fill(r image.Rectangle, with color.RGBA) {
	draw.Draw(c.RGBA, r, image.NewUniform(with), image.Point{}, draw.Src)
}

func (c canvas) write(x, y int, ink color.RGBA, text string) {
	for i, code := range []byte(text) {
		for pixel := range 8 * 16 {
			if c.font[int(code)*16+pixel/8]>>(7-pixel%8)&1 == 1 {
				at := image.Pt(i*c.pitch+pixel%8, pixel/8).Mul(c.zoom).Add(image.Pt(x, y))
				c.fill(image.Rectangle{at, at.Add(image.Pt(c.zoom, c.zoom))}, ink)
			}
		}
	}
}

func read(t *testing.T, c canvas) string {
	t.Helper()
	reader, err := NewReader(host.New(os.Environ()))
	fixtures.Check(t, err)
	page, err := reader.Read(t.Context(), c)
	fixtures.Check(t, err)
	return page.String()
}

func TestKnownFontIsReadExactlyInAnyColourAndPlace(t *testing.T) {
	var printable []byte
	for code := byte('!'); code <= '~'; code++ {
		printable = append(printable, code)
	}
	for _, pitch := range []int{8, 9} {
		c := newCanvas(t, pitch, 1)
		c.write(3, 5, grey, string(printable))
		c.fill(image.Rect(3, 21, 3+40*pitch, 37), grey)
		c.write(3, 21, black, "  tty1  Il1| O0")
		c.fill(image.Rect(3, 37, 3+40*pitch, 53), blue)
		c.write(3, 37, yellow, "[")
		c.write(3+2*pitch, 37, red, "OK")
		c.write(3, 69, white, "--- . ---")
		c.write(100, 130, white, "on another grid")

		want := string(printable) + "\ntty1  Il1| O0\n[ OK\n--- . ---\non another grid"
		if got := read(t, c); got != want {
			t.Errorf("at a pitch of %d, read\n%s\nwant\n%s", pitch, got, want)
		}
	}
}

func TestCursorIsNotText(t *testing.T) {
	c := newCanvas(t, 8, 1)
	c.write(0, 0, grey, "login: ")
	c.fill(image.Rect(56, 14, 64, 16), grey)
	c.write(0, 16, grey, "under")
	c.fill(image.Rect(16, 30, 24, 32), grey)
	c.fill(image.Rect(0, 32, 8, 48), grey)
	if got := read(t, c); got != "login:\nunder" {
		t.Errorf("read %q", got)
	}
}

func TestTextIsReadOverAPhotograph(t *testing.T) {
	c, random := newCanvas(t, 8, 1), rand.New(rand.NewPCG(1, 1))
	for i := range c.Pix {
		if i%4 != 3 {
			c.Pix[i] = uint8(random.IntN(128))
		}
	}
	c.write(41, 50, white, "Debian GNU/Linux, with 6.1.0")
	if got := ReadKnown(c).String(); got != "Debian GNU/Linux, with 6.1.0" {
		t.Errorf("read %q", got)
	}
}

func TestDamagedLetterIsNotGuessed(t *testing.T) {
	c := newCanvas(t, 8, 1)
	c.write(0, 0, grey, "all tests passed")
	c.Set(8*10, 0, grey)
	if got := ReadKnown(c).String(); got != "all tests \uFFFDassed" {
		t.Errorf("read %q", got)
	}
}

func TestOtherFontsAreReadOnBarsOfAnyColour(t *testing.T) {
	c := newCanvas(t, 8, 2)
	c.write(20, 10, grey, "Debian on the disk")
	c.fill(image.Rect(0, 50, 600, 90), grey)
	c.write(20, 54, black, "Rescue shell")
	c.fill(image.Rect(0, 100, 600, 140), blue)
	c.write(20, 104, red, "Reboot")
	if known := ReadKnown(c); known != nil {
		t.Errorf("a known font is seen in %q", known)
	}
	if got := read(t, c); got != "Debian on the disk\nRescue shell\nReboot" {
		t.Errorf("read %q", got)
	}
}

func TestEachFontTellsAllOfASCIIApart(t *testing.T) {
	files, err := fontFiles.ReadDir("fonts")
	fixtures.Check(t, err)
	for _, file := range files {
		text, err := fontFiles.ReadFile("fonts/" + file.Name())
		fixtures.Check(t, err)
		f, err := parseFont(string(text))
		fixtures.Check(t, err)
		count := 0
		for _, r := range f.characters {
			if r <= '~' {
				count++
			}
		}
		if count != '~'-' ' {
			t.Errorf("%s has %d of the signs of ASCII", file.Name(), count)
		}
	}
}

func TestMissingTesseractIsNamed(t *testing.T) {
	_, err := NewReader(host.New([]string{"PATH=" + t.TempDir()}))
	fixtures.WantText(t, fmt.Sprint(err), "tesseract")
}

func FuzzParseWords(f *testing.F) {
	f.Add("4\t1\t1\t1\t1\t0\t0\t0\t9\t9\t-1\t\n5\t1\t1\t1\t1\t1\t0\t0\t9\t9\t96\tword\n")
	f.Fuzz(func(t *testing.T, table string) {
		if slices.ContainsFunc(parseWords(table), func(l Line) bool { return l.Text == "" || strings.Contains(l.Text, "\n") }) {
			t.Errorf("%q has a line that is none", table)
		}
	})
}

func FuzzReadKnown(f *testing.F) {
	f.Add(uint8(1), romFont(f)['A'*16:'E'*16])
	f.Fuzz(func(t *testing.T, bytesPerRow uint8, bits []byte) {
		width := 8 * max(1, int(bytesPerRow))
		picture := image.NewGray(image.Rect(0, 0, width, min(8*len(bits)/width, 100)))
		for i := range picture.Pix {
			picture.Pix[i] = bits[i/8] >> (7 - i%8) & 1 * 255
		}
		for _, line := range ReadKnown(picture) {
			if !line.Bounds.In(picture.Rect) {
				t.Errorf("%v is outside the picture", line)
			}
		}
	})
}
