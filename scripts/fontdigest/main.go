// Command fontdigest teaches bootproof to read a bitmap font. It prints a digest of each glyph, and none of its pixels.
//
//	go run ./scripts/fontdigest KIND FILE >internal/vm/ocr/fonts/NAME.txt
//
// The files that are there came from these:
//
//	vga   vgabios-stdvga.bin of SeaBIOS, and a Linux bzImage
//	uefi  OVMF_CODE.fd
//	pf2   unicode.pf2 of GRUB, and what grub-mkfont makes of the X font 6x13
//	psf   the fonts of console-setup
package main

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/bootproof/bootproof/internal/vm/ocr"
)

// A font is the glyphs of a file.
type font struct {
	width, height int
	glyphs        map[rune]ocr.Glyph
}

var readers = map[string]func([]byte) (font, error){"vga": readVGA, "uefi": readUEFI, "pf2": readPF2, "psf": readPSF}

// symbols are what consoles show beside Latin letters.
const symbols = "─│┌┐└┘├┤┬┴┼═║╔╗╚╝╠╣╦╩╬━┃┏┓┗┛░▒▓■←↑→↓▲►▼◄●•…‘’“”€✓"

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "fontdigest:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 2 || readers[args[0]] == nil {
		return fmt.Errorf("usage: fontdigest %s FILE", strings.Join(slices.Sorted(maps.Keys(readers)), "|"))
	}
	data, err := os.ReadFile(args[1])
	if err != nil {
		return err
	}
	f, err := readers[args[0]](data)
	if err != nil {
		return err
	}

	const perLine = 8
	fmt.Printf("%dx%d\n", f.width, f.height)
	for line := range slices.Chunk(f.digests(), perLine) {
		fmt.Println(strings.Join(line, " "))
	}
	return nil
}

// digests leaves out a character that looks like one with a lower number.
func (f font) digests() (all []string) {
	seen := map[ocr.Shape]bool{}
	for _, r := range slices.Sorted(maps.Keys(f.glyphs)) {
		isWanted := r <= unicode.MaxLatin1 && unicode.IsPrint(r) || strings.ContainsRune(symbols, r)
		if shape, ok := f.glyphs[r].Shape(); ok && isWanted && !seen[shape] {
			seen[shape] = true
			all = append(all, fmt.Sprintf("%c:%d,%d,%08x", r, shape.Left, shape.Top, shape.Digest))
		}
	}
	return all
}
