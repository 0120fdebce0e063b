package compression

import (
	"bytes"
	"context"
	"encoding/binary"
	"hash/crc32"
	"io"
	"slices"

	"github.com/ulikunitz/xz/lzma"

	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// The names here are those of the .xz file format.
const (
	xzHeaderMagic = "\xfd7zXZ\x00"
	xzFooterMagic = "YZ"
	// xzStreamFlags ask for CRC32, which is the one check that every reader has.
	xzStreamFlags = "\x00\x01"
	xzUnit        = 4

	xzBothSizes   = 0xC0 // the flags of a block that has one filter, and states its sizes
	xzFilterLZMA2 = 0x21
)

// writeXZ writes a single stream with a block for each part. Each states its sizes, so xz also unpacks them in parallel.
func writeXZ(ctx context.Context, w io.Writer, c tree.Content, meter layout.Meter) error {
	if _, err := w.Write(append([]byte(xzHeaderMagic), withCRC32([]byte(xzStreamFlags))...)); err != nil {
		return err
	}
	var records []byte
	var count uint64
	err := Parts{Size: partSize, Pack: packLZMA2, Meter: meter}.All(ctx, c, func(p Part) error {
		header := xzBlockHeader(p)
		records = binary.AppendUvarint(records, uint64(len(header)+len(p.Packed)+crc32.Size))
		records = binary.AppendUvarint(records, uint64(len(p.Plain)))
		count++
		block := xzPadded(append(header, p.Packed...))
		_, err := w.Write(binary.LittleEndian.AppendUint32(block, crc32.ChecksumIEEE(p.Plain)))
		return err
	})
	if err != nil {
		return err
	}
	const indexIndicator = 0
	index := withCRC32(xzPadded(append(binary.AppendUvarint([]byte{indexIndicator}, count), records...)))
	footer := append(binary.LittleEndian.AppendUint32(nil, uint32(len(index)/xzUnit-1)), xzStreamFlags...)
	footerSum := binary.LittleEndian.AppendUint32(nil, crc32.ChecksumIEEE(footer))
	_, err = w.Write(slices.Concat(index, footerSum, footer, []byte(xzFooterMagic)))
	return err
}

func xzBlockHeader(p Part) []byte {
	const propertiesSize = 1
	header := binary.AppendUvarint([]byte{0, xzBothSizes}, uint64(len(p.Packed)))
	header = binary.AppendUvarint(header, uint64(len(p.Plain)))
	header = xzPadded(append(header, xzFilterLZMA2, propertiesSize, lzma.EncodeDictCap(partSize)))
	header[0] = byte(len(header) / xzUnit)
	return withCRC32(header)
}

func xzPadded(b []byte) []byte { return append(b, make([]byte, -len(b)&(xzUnit-1))...) }

func withCRC32(b []byte) []byte { return binary.LittleEndian.AppendUint32(b, crc32.ChecksumIEEE(b)) }

func packLZMA2(dst, src []byte) ([]byte, error) {
	out := bytes.NewBuffer(dst)
	w, err := lzma.Writer2Config{DictCap: partSize}.NewWriter2(out)
	if err != nil {
		return nil, err
	}
	if _, err := w.Write(src); err != nil {
		return nil, err
	}
	err = w.Close()
	return out.Bytes(), err
}
