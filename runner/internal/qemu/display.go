package qemu

import (
	"bufio"
	"context"
	"fmt"
	"image"
	"io"
	"math"

	"github.com/bootproof/bootproof/internal/arch"
)

func (c *Config) displayArgs() []string {
	switch {
	case !c.Display:
		return nil
	case c.Arch == arch.ARM64:
		return []string{"-device", "virtio-gpu-pci,addr=0x1"}
	}
	return []string{"-device", "VGA,addr=0x1"}
}

// Screenshot returns what the display shows.
func (p *Process) Screenshot(ctx context.Context) (image.Image, error) {
	if err := p.do(ctx, fmt.Sprint("screendump /dev/fd/", screenFD)); err != nil {
		return nil, err
	}
	// Not every QEMU writes PNG, but all write the binary form of PPM.
	r := bufio.NewReader(io.NewSectionReader(p.screen, 0, math.MaxInt64))
	var width, height uint16
	if _, err := fmt.Fscanf(r, "P6\n%d %d\n255\n", &width, &height); err != nil {
		return nil, fmt.Errorf("QEMU's screenshot: %w", err)
	}
	picture := image.NewNRGBA(image.Rect(0, 0, int(width), int(height)))
	for pixel := picture.Pix; len(pixel) > 0; pixel = pixel[4:] {
		if _, err := io.ReadFull(r, pixel[:3]); err != nil {
			return nil, fmt.Errorf("QEMU's screenshot: %w", err)
		}
		pixel[3] = math.MaxUint8
	}
	return picture, nil
}
