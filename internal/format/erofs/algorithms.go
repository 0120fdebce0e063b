package erofs

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz/lzma"

	"github.com/bootproof/bootproof/internal/decode"
)

// algorithms each return the first size bytes of a physical cluster, by their number. The cluster
// may hold more, if another file has it too. Zeros before a stream make it end with its last block.
var algorithms = []decode.UnpackFunc{unpackLZ4, unpackMicroLZMA, unpackDeflate, unpackZstd}

func withoutPadding(src []byte) decode.Buf { return bytes.TrimLeft(src, "\x00") }

func readFirst(r io.Reader, size int) ([]byte, error) {
	out := make([]byte, size)
	_, err := io.ReadFull(r, out)
	return out, err
}

func unpackDeflate(src []byte, size int) ([]byte, error) {
	return readFirst(flate.NewReader(bytes.NewReader(withoutPadding(src))), size)
}

var zstdReaders = sync.Pool{New: func() any {
	r, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxExtentSize)) // the options are valid
	return r
}}

func unpackZstd(src []byte, size int) ([]byte, error) {
	r := zstdReaders.Get().(*zstd.Decoder)
	defer zstdReaders.Put(r)
	if err := r.Reset(bytes.NewReader(withoutPadding(src))); err != nil {
		return nil, err
	}
	return readFirst(r, size)
}

// unpackMicroLZMA reads LZMA with no header. Its first byte, which would be zero, is the complement of the properties.
func unpackMicroLZMA(src []byte, size int) ([]byte, error) {
	// The library decodes ahead, and objects if the stream does not end at the size. So it is given
	// room for one more match, and is asked again after an error for what it had decoded by then.
	const longestMatch = 273
	stream := withoutPadding(src)
	dictionary := max(size+2*longestMatch, lzma.MinDictCap)
	header := le.AppendUint32([]byte{^byte(stream.U8(0))}, uint32(dictionary))
	header = le.AppendUint64(header, uint64(size+longestMatch))
	r, err := lzma.ReaderConfig{DictCap: dictionary}.NewReader(bytes.NewReader(slices.Concat(header, []byte{0}, stream.From(1))))
	if err != nil {
		return nil, err
	}
	out := make([]byte, size)
	n, err := io.ReadFull(r, out)
	if err != nil {
		_, err = io.ReadFull(r, out[n:])
	}
	return out, err
}

var errLZ4 = errors.New("its LZ4 data is damaged")

// unpackLZ4 reads LZ4's block format. The library cannot stop before the end of a block.
// Each sequence is a token with two lengths, bytes to copy, and the distance of earlier ones to repeat.
func unpackLZ4(padded []byte, size int) ([]byte, error) {
	src, out := withoutPadding(padded), make([]byte, 0, size)
	for len(out) < size {
		token := src.U8(0)
		literals, rest := lz4Length(token>>4, src.From(1))
		out = append(out, rest.Cut(0, min(literals, size-len(out)))...)
		if len(out) == size {
			break
		}
		distance := rest.U16(literals)
		if literals+distanceSize > len(rest) || distance == 0 || distance > len(out) {
			return nil, errLZ4
		}
		var match int
		match, src = lz4Length(token&0xF, rest.From(literals+distanceSize))
		// A match may overlap its own output, so it is copied in parts that grow.
		start, end := len(out)-distance, min(len(out)+match+minMatch, size)
		for len(out) < end {
			out = append(out, out[start:min(len(out), start+end-len(out))]...)
		}
	}
	return out, nil
}

// lz4Length completes a length from a token. The largest goes on in bytes, up to one that is not 255.
func lz4Length(length int, src decode.Buf) (int, decode.Buf) {
	for more := length == 0xF; more; src = src.From(1) {
		length += src.U8(0)
		more = src.U8(0) == 0xFF
	}
	return length, src
}
