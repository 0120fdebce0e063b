// Package verity writes the hash tree of dm-verity as veritysetup does: a
// superblock, then the levels of SHA-256 hashes from the top down.
package verity

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"io"
	"slices"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/ordered"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	blockSize = 4096
	fanout    = blockSize / sha256.Size
	magic     = "verity\x00\x00"
)

// superblock is cryptsetup's verity_sb.
type superblock struct {
	Magic                        [8]byte
	Version, HashType            uint32
	UUID                         uuid.UUID
	Algorithm                    [32]byte
	DataBlockSize, HashBlockSize uint32
	DataBlocks                   int64
	SaltSize                     uint16
	_                            [6]byte
	Salt                         [sha256.Size]byte // the start of room for more
}

// Covered returns how much of its device a hash tree covers for content of a size. With one block there would be no tree.
func Covered(size int64) int64 { return max(bytesize.RoundUp(size, blockSize), 2*blockSize) }

// A File is where a hash tree goes.
type File interface {
	io.ReaderAt
	io.WriterAt
}

// Write writes the hash tree of data, whose size must be one that Covered returns, to an empty file. The salt derives from id.
func Write(ctx context.Context, f File, data tree.Content, id uuid.UUID, meter layout.Meter) error {
	super := superblock{
		Magic: [8]byte([]byte(magic)), Version: 1, HashType: 1, UUID: id, DataBlockSize: blockSize, HashBlockSize: blockSize,
		DataBlocks: data.Size() / blockSize, SaltSize: sha256.Size, Salt: sha256.Sum256(id[:]),
	}
	copy(super.Algorithm[:], "sha256")
	if err := binary.Write(io.NewOffsetWriter(f, 0), binary.LittleEndian, super); err != nil {
		return err
	}
	var levels []int64 // their sizes in blocks, from the bottom up
	end := int64(blockSize)
	for n := super.DataBlocks; n > 1; end += n * blockSize {
		n = bytesize.CeilDiv(n, fanout)
		levels = append(levels, n)
	}
	ofZeros := sum(super.Salt[:], make([]byte, blockSize))
	below := tree.NewReader(data)
	for _, blocks := range levels {
		start := end - blocks*blockSize
		err := ordered.Each(ctx, int(blocks), func(i int, buf *[fanout * blockSize]byte) error {
			meter.Report(int64(i), blocks)
			off := int64(i) * int64(len(buf))
			in, hashes := buf[:min(int64(len(buf)), below.Size()-off)], make([]byte, blockSize)
			if n, err := below.ReadAt(in, off); n < len(in) {
				return err
			}
			next := hashes[:0]
			for block := range slices.Chunk(in, blockSize) {
				if tree.IsZero(block) {
					next = append(next, ofZeros...)
				} else {
					next = append(next, sum(super.Salt[:], block)...)
				}
			}
			_, err := f.WriteAt(hashes, start+int64(i)*blockSize)
			return err
		}, nil)
		if err != nil {
			return err
		}
		below, end, meter = io.NewSectionReader(f, start, end-start), start, nil
	}
	return nil
}

func sum(salt, block []byte) []byte {
	h := sha256.New()
	h.Write(salt)
	h.Write(block)
	return h.Sum(nil)
}

// Is reports whether c starts like a hash tree.
func Is(c tree.Content) bool { return decode.HasMagic(c, 0, magic) }

// RootHash returns the hash that vouches for a tree that Write wrote, in hex.
func RootHash(hashes tree.Content) (string, error) {
	s := decode.NewSource(hashes)
	super := decode.As[superblock](s.At(0, blockSize))
	return hex.EncodeToString(sum(super.Salt[:], s.At(blockSize, blockSize))), s.Err
}
