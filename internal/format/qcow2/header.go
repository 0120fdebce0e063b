package qcow2

import (
	"errors"
	"fmt"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// The incompatible features.
const (
	featureDirty       = 1 << 0 // the reference counts are behind, which makes no difference to a reader
	featureCorrupt     = 1 << 1
	featureDataFile    = 1 << 2
	featureCompression = 1 << 3 // clusters are compressed by zstd
	featureExtendedL2  = 1 << 4

	knownFeatures = featureDirty | featureCorrupt | featureDataFile | featureCompression | featureExtendedL2
)

const (
	version2Length = 72
	minClusterBits = 9
	maxClusterBits = 21
)

// Is reports whether c starts like a qcow2 image.
func Is(c tree.Content) bool {
	_, ok := readHeader(tree.NewReader(c))
	return ok
}

// headerOf returns the header of an image, with the values that version 2 implies for the fields that it lacks.
func headerOf(c tree.Content) header {
	h, ok := readHeader(tree.NewReader(c))
	if !ok {
		return header{}
	}
	if h.Version < 3 {
		h.Incompatible, h.RefcountOrder, h.Length = 0, refcountOrder, version2Length
	}
	return h
}

func (h header) clusterSize() int64 { return 1 << h.ClusterBits }

// Check refuses an image whose disk is not to be had from it and its backing file. It reads only the header.
func Check(c tree.Content) error {
	switch h := headerOf(c); {
	case h.Version != 2 && h.Version != 3:
		return fmt.Errorf("it is version %d of qcow, and only 2 and 3 are read; make a plain copy with qemu-img convert", h.Version)
	case h.ClusterBits < minClusterBits || h.ClusterBits > maxClusterBits:
		return decode.ErrShort
	case h.CryptMethod != 0:
		return errors.New("it is an encrypted qcow2 image; make a plain copy with qemu-img convert")
	case h.Incompatible&featureDataFile != 0:
		return errors.New("it is a qcow2 image with an external data file; make a plain copy with qemu-img convert")
	}
	return nil
}

// BackingFile returns the name of an image's backing file, or "".
func BackingFile(c tree.Content) string {
	const longest = 1023
	h := headerOf(c)
	if h.BackingFileOffset == 0 {
		return ""
	}
	return string(decode.NewSource(c).At(int64(h.BackingFileOffset), min(int64(h.BackingFileSize), longest)))
}

// BackingFormat returns the format that an image gives for its backing file, or "".
func BackingFormat(c tree.Content) string {
	const (
		endOfExtensions, backingFormatMarker = 0, 0xE2792ACA
		extensionHeader, longestName         = 8, 64
	)
	// Extensions follow the header. Each has a type, a length, and data that is padded to 8 bytes.
	at := int64(headerOf(c).Length)
	for s := decode.NewSource(c); at > 0 && at < clusterSize; {
		head := s.At(at, extensionHeader)
		if s.Err != nil || be.Uint32(head) == endOfExtensions {
			break
		}
		length := int64(be.Uint32(head[4:]))
		if be.Uint32(head) == backingFormatMarker {
			return string(s.At(at+extensionHeader, min(length, longestName)))
		}
		at += extensionHeader + bytesize.RoundUp(length, 8)
	}
	return ""
}

// FillsFile reports whether an image accounts for the length of its file, as one that QEMU wrote does.
// A raw disk that has an image written to its start does not, unless the reference counts were forged too.
func FillsFile(c tree.Content) bool {
	const maxRefcountOrder, maxFreeTail = 6, 1 << 16
	h := headerOf(c)
	if h.ClusterBits < minClusterBits || h.ClusterBits > maxClusterBits || h.RefcountOrder > maxRefcountOrder {
		return false
	}
	if c.Size()%sectorSize != 0 {
		return true // no disk ends within a sector
	}
	// Discards may have freed an image's last clusters. A file of whole MiB is more likely a disk, and gets no such allowance.
	last := (c.Size() - 1) / h.clusterSize()
	first := max(last/2, last-maxFreeTail)
	if c.Size()%bytesize.MiB == 0 {
		first = last
	}
	s := decode.NewSource(c)
	for cluster := last; cluster >= first && s.Err == nil; cluster-- {
		if h.isInUse(s, cluster) {
			return true
		}
	}
	return false
}

// isInUse looks up the reference count of a cluster of the file. One of under 8 bits is judged with its neighbours in the byte.
func (h header) isInUse(s *decode.Source, cluster int64) bool {
	bits := int64(1) << h.RefcountOrder
	perBlock := h.clusterSize() * 8 / bits
	if cluster/perBlock >= int64(h.RefcountTableClusters)*h.clusterSize()/pointerSize {
		return false
	}
	pointer := s.At(h.RefcountTableOffset+cluster/perBlock*pointerSize, pointerSize)
	if tree.IsZero(pointer) {
		return false
	}
	return !tree.IsZero(s.At(int64(be.Uint64(pointer))+cluster%perBlock*bits/8, bytesize.CeilDiv(bits, 8)))
}
