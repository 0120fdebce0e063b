package squashfs

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"

	"github.com/anchore/go-lzo"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
	"github.com/ulikunitz/xz"
	"github.com/ulikunitz/xz/lzma"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/ordered"
)

// A codec compresses blocks, each by itself. It is safe for concurrent use.
type codec struct {
	id uint16
	// pack appends to dst. It may append nothing if src does not compress.
	pack func(dst, src []byte) ([]byte, error)
	// unpack returns what src holds, which in a healthy image is at most limit bytes.
	unpack decode.UnpackFunc
	// options follow the superblock, where the kernel insists on them.
	options []byte
}

var codecs = map[compression.Method]codec{
	compression.Gzip: {id: 1, pack: packZlib, unpack: unpackStream(zlib.NewReader)},
	compression.XZ:   {id: 4, pack: packXZ, unpack: unpackXZ},
	compression.LZ4:  {id: 5, pack: packLZ4, unpack: unpackLZ4, options: record{}.u32(lz4Legacy, 0)},
	compression.Zstd: {id: 6, pack: packZstd, unpack: unpackZstd},
}

// readOnlyCodecs are those that mksquashfs also has.
var readOnlyCodecs = []codec{{id: 2, unpack: unpackLZMA}, {id: 3, unpack: unpackLZO}}

// codecOf returns the codec that a superblock names, or the zero one.
func codecOf(id uint16) codec {
	for _, c := range slices.AppendSeq(slices.Clone(readOnlyCodecs), maps.Values(codecs)) {
		if c.id == id {
			return c
		}
	}
	return codec{}
}

const lz4Legacy = 1

// The options are valid, so these cannot fail.
var (
	zstdEncoder = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest),
			zstd.WithEncoderCRC(false), zstd.WithWindowSize(blockSize), zstd.WithEncoderConcurrency(ordered.Cores()))
		return e
	})
	zstdDecoder = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true))
		return d
	})
	zlibWriters = sync.Pool{New: func() any {
		w, _ := zlib.NewWriterLevel(nil, 7) // where the library starts to search in earnest
		return w
	}}
)

func packZstd(dst, src []byte) ([]byte, error) { return zstdEncoder().EncodeAll(src, dst), nil }

func unpackZstd(src []byte, limit int) ([]byte, error) {
	return zstdDecoder().DecodeAll(src, make([]byte, 0, limit))
}

func packZlib(dst, src []byte) ([]byte, error) {
	out, w := bytes.NewBuffer(dst), zlibWriters.Get().(*zlib.Writer)
	defer zlibWriters.Put(w)
	w.Reset(out)
	return finish(out, w, src)
}

func packXZ(dst, src []byte) ([]byte, error) {
	out := bytes.NewBuffer(dst)
	// The kernel checks only CRC32, and has a dictionary of one block.
	w, err := xz.WriterConfig{CheckSum: xz.CRC32, DictCap: blockSize}.NewWriter(out)
	if err != nil {
		return nil, err
	}
	return finish(out, w, src)
}

func finish(out *bytes.Buffer, w io.WriteCloser, src []byte) ([]byte, error) {
	_, err := w.Write(src)
	err = errors.Join(err, w.Close())
	return out.Bytes(), err
}

func unpackStream(open func(io.Reader) (io.ReadCloser, error)) decode.UnpackFunc {
	return func(src []byte, limit int) ([]byte, error) {
		r, err := open(bytes.NewReader(src))
		if err != nil {
			return nil, err
		}
		defer r.Close()
		// Reading past the limit reaches the checksum of a full block.
		return io.ReadAll(io.LimitReader(r, int64(limit)+1))
	}
}

func packLZ4(dst, src []byte) ([]byte, error) {
	out := append(dst, make([]byte, lz4.CompressBlockBound(len(src)))...) //nolint:gocritic // the room is cut off again
	n, err := lz4.CompressBlock(src, out[len(dst):], nil)
	return out[:len(dst)+n], err
}

func unpackLZ4(src []byte, limit int) ([]byte, error) {
	out := make([]byte, limit)
	n, err := lz4.UncompressBlock(src, out)
	return out[:max(n, 0)], err
}

func unpackLZO(src []byte, limit int) ([]byte, error) {
	out := make([]byte, limit)
	n, err := lzo.Decompress(src, out)
	return out[:n], err
}

// unpackLZMA reads the .lzma format. Its header asks for a dictionary that may be far larger than a block.
func unpackLZMA(src []byte, limit int) ([]byte, error) {
	const dictionaryAt, dictionaryEnd = 1, 5
	dictionary, in := max(limit, lzma.MinDictCap), decode.Buf(src)
	stream := slices.Concat(in.Cut(0, dictionaryAt), le.AppendUint32(nil, uint32(dictionary)), in.From(dictionaryEnd))
	r, err := lzma.ReaderConfig{DictCap: dictionary}.NewReader(bytes.NewReader(stream))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(r, int64(limit)))
}

// smaller returns src compressed into buf, or src itself if that is no larger.
func (c codec) smaller(buf, src []byte) (block []byte, plain bool, err error) {
	packed, err := c.pack(buf[:0], src)
	if len(packed) == 0 || len(packed) >= len(src) {
		return src, true, err
	}
	return packed, false, err
}
