package tarfile

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// A sparseMap has the offset and the length of each run of data in a file, in turn. The runs are stored one after another.
type sparseMap []int64

const maxSparseRuns = limits.Entries

var errSparseRuns = fmt.Errorf("a sparse member is over the limit of %d runs of data", maxSparseRuns)

// readFile returns the content of a file, which takes size bytes of the archive and may be sparse.
func (r *Reader) readFile(b block, h *Header, size int64, records []record) (tree.Content, error) {
	if b.flag() == flagSparse {
		return r.readOldSparse(b, size)
	}
	data, err := r.take(size)
	if err != nil {
		return nil, err
	}
	fullSize := h.records["GNU.sparse.realsize"]
	if fullSize == "" {
		fullSize = h.records["GNU.sparse.size"]
	}
	if fullSize == "" {
		return data, nil
	}
	full, err := parseCount(fullSize)
	if err != nil {
		return nil, err
	}
	var runs sparseMap
	switch version := h.records["GNU.sparse.major"]; version {
	case "", "0":
		runs, err = mapInRecords(records)
	case "1":
		runs, data, err = mapInData(data)
	default:
		err = fmt.Errorf("%.200q is sparse in the unknown format %.10q", h.Name, version)
	}
	if err != nil {
		return nil, err
	}
	return r.spread(data, runs, full)
}

func parseCount(text string) (int64, error) {
	n, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return 0, ErrHeader
	}
	return int64(n), nil
}

// mapInRecords reads the map of GNU's formats 0.0, with a record for each number, and 0.1, with one for all.
func mapInRecords(records []record) (runs sparseMap, err error) {
	for _, rec := range records {
		isMap := rec.key == "GNU.sparse.offset" || rec.key == "GNU.sparse.numbytes" || rec.key == "GNU.sparse.map"
		if !isMap || rec.value == "" {
			continue
		}
		for text := range strings.SplitSeq(rec.value, ",") {
			n, err := parseCount(text)
			if err != nil {
				return nil, err
			}
			runs = append(runs, n)
		}
	}
	return runs, nil
}

// mapInData reads the map of format 1.0, which fills the first blocks of the data: a count and the numbers, a line each.
func mapInData(data tree.Content) (runs sparseMap, rest tree.Content, err error) {
	lines := bufio.NewReaderSize(tree.NewReader(data), blockSize)
	var used int64
	next := func() (int64, error) {
		line, err := lines.ReadSlice('\n')
		if err != nil {
			return 0, ErrHeader
		}
		used += int64(len(line))
		return parseCount(string(line[:len(line)-1]))
	}
	count, err := next()
	if err != nil {
		return nil, nil, err
	}
	if count > maxSparseRuns {
		return nil, nil, errSparseRuns
	}
	for range 2 * count {
		n, err := next()
		if err != nil {
			return nil, nil, err
		}
		runs = append(runs, n)
	}
	used = min(bytesize.RoundUp(used, blockSize), data.Size())
	return runs, tree.Slice(data, tree.Range{Offset: used, Length: data.Size() - used}), nil
}

// A mapBlock says where a block has its part of a map in the old formats.
type mapBlock struct {
	offset, runs int
	// continued is the offset of a flag that says that another block follows.
	continued int
}

var (
	gnuHeaderMap  = mapBlock{offset: 386, runs: 4, continued: 482}
	starHeaderMap = mapBlock{offset: 356, runs: 4, continued: 355}
	furtherMap    = mapBlock{offset: 0, runs: 21, continued: 504}

	gnuFullSizeField  = field{483, 12}
	starFullSizeField = field{452, 12}
)

// read adds a block's runs to a map, and reports whether another block follows.
func (m mapBlock) read(b block, runs *sparseMap) (more bool, err error) {
	const numberSize = 12
	for i := range 2 * m.runs {
		f := field{m.offset + i*numberSize, numberSize}
		if i%2 == 0 && b[f.offset] == 0 {
			break
		}
		n, ok := b.number(f)
		if !ok {
			return false, ErrHeader
		}
		*runs = append(*runs, n)
	}
	if len(*runs) > 2*maxSparseRuns {
		return false, errSparseRuns
	}
	return b[m.continued] != 0, nil
}

// readOldSparse reads a member whose map starts in its header, as GNU tar and star write it.
func (r *Reader) readOldSparse(b block, size int64) (_ tree.Content, err error) {
	var runs sparseMap
	isStar := b.text(magicField) != gnuMagic
	fullSizeField, more := starFullSizeField, true
	switch {
	case !isStar:
		fullSizeField = gnuFullSizeField
		more, err = gnuHeaderMap.read(b, &runs)
	case b[prefixField.offset] == 0 && b[starHeaderMap.offset] != 0:
		more, err = starHeaderMap.read(b, &runs)
	}
	for more && err == nil {
		more, err = r.readFurtherMap(&runs)
		if isStar {
			size -= blockSize // star counts these blocks as data
		}
	}
	if err != nil {
		return nil, err
	}
	full, ok := b.number(fullSizeField)
	if !ok || full < 0 || size < 0 {
		return nil, ErrHeader
	}
	data, err := r.take(size)
	if err != nil {
		return nil, err
	}
	return r.spread(data, runs, full)
}

func (r *Reader) readFurtherMap(runs *sparseMap) (more bool, err error) {
	b, err := r.blockAt(r.at)
	if err != nil {
		return false, err
	}
	if len(b) < blockSize {
		return false, io.ErrUnexpectedEOF
	}
	r.at += blockSize
	return furtherMap.read(b, runs)
}

// spread returns a file of a size, which has data where runs say and zeros elsewhere.
func (r *Reader) spread(data tree.Content, runs sparseMap, size int64) (tree.Content, error) {
	if size > limits.Unpacked-r.sparseSize {
		return nil, fmt.Errorf("its sparse members are over the limit of %s", bytesize.Format(limits.Unpacked))
	}
	r.sparseSize += size
	file := layout.New(size)
	var used int64
	for ; len(runs) >= 2; runs = runs[2:] {
		offset, length := runs[0], runs[1]
		file.Copy(offset, data, tree.Range{Offset: used, Length: length})
		used += length
	}
	if len(runs) != 0 || used != data.Size() || file.Check() != nil {
		return nil, ErrHeader
	}
	// As a slice it is plain content, whose holes are found by its bytes and not by this map.
	return tree.Slice(file, tree.Whole(file)), nil
}
