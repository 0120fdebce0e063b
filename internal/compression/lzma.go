package compression

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash"
	"hash/crc32"
	"io"

	"github.com/ulikunitz/xz/lzma"

	"github.com/bootproof/bootproof/internal/limits"
)

func (d *decoder) openLZMA() (io.Reader, error) {
	header := make([]byte, lzma.HeaderLen)
	if err := readFull(d.in, header); err != nil {
		return nil, err
	}
	return d.newLZMA(header)
}

// newLZMA reads the LZMA data that a header of the .lzma format describes.
func (d *decoder) newLZMA(header []byte) (io.Reader, error) {
	// Each stream has a new dictionary, which takes time to clear however little the stream holds.
	const freeAllocation, allocationPerByte = 32 * limits.InMemory, 1024
	dictionary := int64(binary.LittleEndian.Uint32(header[1:]))
	if dictionary > limits.InMemory {
		return nil, errWindow
	}
	d.allocated += dictionary
	if d.allocated > freeAllocation+allocationPerByte*d.produced {
		return nil, &UnsupportedError{"it has too many small streams with large dictionaries"}
	}
	return lzma.NewReader(&headedReader{header: header, Reader: d.in})
}

// A headedReader gives a header to the first read, which is where the library asks for it.
type headedReader struct {
	header []byte
	*bufio.Reader
}

func (r *headedReader) Read(p []byte) (int, error) {
	if len(r.header) == 0 {
		return r.Reader.Read(p)
	}
	n := copy(p, r.header)
	r.header = r.header[n:]
	return n, nil
}

// An lzipMember is LZMA data with fixed properties, between a short header and a trailer with a checksum.
type lzipMember struct {
	in    *bufio.Reader
	plain io.Reader
	crc   hash.Hash32
	size  uint64
}

func (d *decoder) openLzip() (io.Reader, error) {
	const unknownSize = 1<<64 - 1
	header := make([]byte, len(lzipMagic)+1)
	if err := readFull(d.in, header); err != nil {
		return nil, err
	}
	// The dictionary's size is a power of two, less up to seven sixteenths of it.
	coded := header[len(lzipMagic)]
	dictionary := uint32(1) << (coded & 0x1F)
	dictionary -= dictionary / 16 * uint32(coded>>5)

	header = []byte{lzma.Properties{LC: 3, LP: 0, PB: 2}.Code()}
	header = binary.LittleEndian.AppendUint32(header, dictionary)
	header = binary.LittleEndian.AppendUint64(header, unknownSize)
	plain, err := d.newLZMA(header)
	return &lzipMember{in: d.in, plain: plain, crc: crc32.NewIEEE()}, err
}

func (m *lzipMember) Read(p []byte) (int, error) {
	const trailerSize = 20
	n, err := m.plain.Read(p)
	m.crc.Write(p[:n])
	m.size += uint64(n)
	if !errors.Is(err, io.EOF) {
		return n, err
	}
	trailer := make([]byte, trailerSize)
	if err := readFull(m.in, trailer); err != nil {
		return n, err
	}
	if binary.LittleEndian.Uint32(trailer) != m.crc.Sum32() || binary.LittleEndian.Uint64(trailer[4:]) != m.size {
		return n, damaged(Lzip, "invalid checksum")
	}
	return n, io.EOF
}
