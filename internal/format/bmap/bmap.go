// Package bmap writes the block map with which bmaptool copies only what is needed of an image.
//
// That is more than the image's data: a filesystem also relies on zeros, as in
// a FAT or a journal, and a medium that was used before does not have them.
package bmap

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/ordered"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	blockSize = 4096
	// maxRange lets the cores share the hashing.
	maxRange = 32 << 20
)

// Write writes the map of an image, whose size must be whole blocks, in version 2.0 of the format.
func Write(ctx context.Context, w io.Writer, image *layout.Image, meter layout.Meter) error {
	var ranges []tree.Range
	var mapped int64
	for _, r := range image.Needed(blockSize) {
		for mapped += r.Length; r.Length > 0; r.Offset, r.Length = r.Offset+maxRange, r.Length-maxRange {
			ranges = append(ranges, tree.Range{Offset: r.Offset, Length: min(r.Length, maxRange)})
		}
	}
	// The file's own checksum is taken with zeros in its place.
	blank := strings.Repeat("0", 2*sha256.Size)
	text := fmt.Appendf(nil, `<?xml version="1.0" ?>
<bmap version="2.0">
  <ImageSize>%d</ImageSize>
  <BlockSize>%d</BlockSize>
  <BlocksCount>%d</BlocksCount>
  <MappedBlocksCount>%d</MappedBlocksCount>
  <ChecksumType>sha256</ChecksumType>
  <BmapFileChecksum>%s</BmapFileChecksum>
  <BlockMap>
`, image.Size(), blockSize, bytesize.CeilDiv(image.Size(), blockSize), mapped/blockSize, blank)

	type scratch struct {
		buf [256 << 10]byte
		sum []byte
	}
	err := ordered.Each(ctx, len(ranges), func(i int, s *scratch) error {
		h := sha256.New()
		_, err := io.CopyBuffer(h, tree.NewReader(tree.Slice(image, ranges[i])), s.buf[:])
		s.sum = h.Sum(nil)
		return err
	}, func(i int, s *scratch) error {
		meter.Report(int64(i), int64(len(ranges)))
		text = fmt.Appendf(text, "    <Range chksum=\"%x\">%d-%d</Range>\n", s.sum, ranges[i].Offset/blockSize, ranges[i].End()/blockSize-1)
		return nil
	})
	if err != nil {
		return err
	}
	text = append(text, "  </BlockMap>\n</bmap>\n"...)
	_, err = w.Write(bytes.Replace(text, []byte(blank), fmt.Appendf(nil, "%x", sha256.Sum256(text)), 1))
	return err
}
