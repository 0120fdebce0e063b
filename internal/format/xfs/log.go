package xfs

import (
	"sort"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
)

// The names here are those of the kernel's fs/xfs/libxfs/xfs_log_format.h.
const (
	logSectorSize = 512
	recordMagic   = 0xFEEDBABE

	recordCycleAt      = 4
	recordVersionAt    = 8
	recordLengthAt     = 12
	recordOperationsAt = 40
	recordBufferSizeAt = 320

	logVersion2 = 0x2
	// bufferPerHeader is how much of a record's buffer one sector of its header serves.
	bufferPerHeader = 32 << 10
	// maxRecordSectors is more than the largest record has.
	maxRecordSectors = 1024

	operationFlagsAt = 9
	operationUnmount = 0x20
)

// A log is a ring of records. Each sector is stamped with a cycle, which counts the times round.
type log struct {
	*decode.Source
	start, sectors int64
}

// pendingChanges names what may hold changes that are not yet in their places. It returns "" if nothing does.
func (r *reader) pendingChanges() string {
	if r.super.LogStart == 0 {
		return "a log on another device"
	}
	l := log{Source: r.Source, start: r.offset(r.super.LogStart), sectors: int64(r.super.LogBlocks) * r.blockSize / logSectorSize}
	if l.sectors == 0 {
		r.Damaged("its log has no size")
	} else if !l.isClean() {
		return "a log that needs recovery"
	}
	return ""
}

// sector takes any number, and counts it round the ring.
func (l log) sector(number int64) decode.Buf {
	number = (number%l.sectors + l.sectors) % l.sectors
	return l.At(l.start+number*logSectorSize, logSectorSize)
}

func (l log) cycle(number int64) int64 {
	sector := l.sector(number)
	if sector.BE32(0) == recordMagic {
		return sector.BE32(recordCycleAt)
	}
	return sector.BE32(0)
}

// isClean reports whether the log is blank, or its last record is that of an unmount.
func (l log) isClean() bool {
	current := l.cycle(0)
	if current == 0 {
		return true
	}
	head := int64(sort.Search(int(l.sectors), func(i int) bool { return l.cycle(int64(i)) != current }))
	for at := head - 1; at >= head-maxRecordSectors; at-- {
		header := l.sector(at)
		if header.BE32(0) != recordMagic {
			continue
		}
		data := at + 1
		if header.BE32(recordVersionAt)&logVersion2 != 0 {
			data = at + max(1, bytesize.CeilDiv(header.BE32(recordBufferSizeAt), bufferPerHeader))
		}
		isLast := data+bytesize.CeilDiv(header.BE32(recordLengthAt), logSectorSize) == head
		return isLast && header.BE32(recordOperationsAt) == 1 && l.sector(data).U8(operationFlagsAt)&operationUnmount != 0
	}
	return false
}
