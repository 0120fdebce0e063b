package squashfs

import (
	"context"
	"sort"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/ordered"
	"github.com/bootproof/bootproof/internal/tree"
)

// A file is content that is stored once, for all the inodes that have it. It
// is either in blocks of its own or, if it is less than one, in a fragment.
type file struct {
	tree.Content
	start            int64
	blocks           record // their lengths
	sparse           int64  // bytes in blocks that are all zeros
	fragment, offset int64
}

// A batch is one large file, or the small ones that share a fragment block.
type batch struct {
	files      []*file
	firstBlock int
}

// writeData compresses blocks in parallel and writes them in order.
func (w *writer) writeData(ctx context.Context, t *tree.Tree) error {
	distinct, err := w.findDuplicates(ctx, t)
	if err != nil {
		return err
	}
	batches, count := group(distinct)
	type scratch struct {
		in, packed [blockSize + 1024]byte
		batch      batch
		size       int64  // before compression
		block      []byte // nil for a hole
		plain      bool
	}
	return ordered.Each(ctx, count, func(i int, s *scratch) (err error) {
		s.batch, s.block = batches[sort.Search(len(batches), func(b int) bool { return batches[b].firstBlock > i })-1], nil
		var hole bool
		if s.size, hole, err = s.batch.read(s.in[:], i); err == nil && !hole {
			s.block, s.plain, err = w.codec.smaller(s.packed[:], s.in[:s.size])
		}
		return err
	}, func(i int, s *scratch) error {
		w.opts.Meter.Report(int64(i), int64(count))
		start, length := w.emit(s.block), int64(len(s.block))
		if s.plain && s.block != nil {
			length |= dataPlain
		}
		f := s.batch.files[0]
		if f.fragment != none {
			w.fragments = w.fragments.u64(start).u32(length, 0)
			return w.err
		}
		if i == s.batch.firstBlock {
			f.start = start
		}
		if f.blocks = f.blocks.u32(length); s.block == nil {
			f.sparse += s.size
		}
		return w.err
	})
}

// findDuplicates returns the distinct files in the tree's order. It reads only those whose size is not unique.
func (w *writer) findDuplicates(ctx context.Context, t *tree.Tree) (distinct []*file, err error) {
	var nodes, suspects []*tree.Node
	w.files = map[*tree.Node]*file{}
	bySize := map[int64]int{}
	for _, n := range t.All() {
		if _, seen := w.files[n]; n.Kind == tree.File && !seen {
			nodes, w.files[n] = append(nodes, n), nil
			bySize[n.Content.Size()]++
		}
	}
	for _, n := range nodes {
		if bySize[n.Content.Size()] > 1 {
			suspects = append(suspects, n)
		}
	}
	if err := tree.Hash(ctx, suspects); err != nil {
		return nil, err
	}
	byDigest := map[tree.Stamp]*file{}
	for _, n := range nodes {
		f := byDigest[n.Digest()]
		if f == nil || n.Digest().IsZero() {
			f = &file{Content: n.Content, fragment: none}
			distinct, byDigest[n.Digest()] = append(distinct, f), f
		}
		w.files[n] = f
	}
	return distinct, nil
}

// group also gives small files their places, and returns the number of blocks.
func group(files []*file) (batches []batch, blocks int) {
	add := func(count int64, files ...*file) {
		batches, blocks = append(batches, batch{files, blocks}), blocks+int(count)
	}
	var small []*file
	var fragment, used int64
	for _, f := range files {
		switch size := f.Size(); {
		case size >= blockSize:
			add(bytesize.CeilDiv(size, blockSize), f)
		case size > 0:
			if used+size > blockSize {
				add(1, small...)
				small, fragment, used = nil, fragment+1, 0
			}
			f.fragment, f.offset = fragment, used
			small, used = append(small, f), used+size
		}
	}
	if small != nil {
		add(1, small...)
	}
	return batches, blocks
}

// read reads the batch's block that has the given number among all blocks.
func (b batch) read(buf []byte, number int) (size int64, hole bool, err error) {
	if f := b.files[0]; f.fragment == none {
		off := int64(number-b.firstBlock) * blockSize
		size = min(blockSize, f.Size()-off)
		// Asking the host pays only where there may be much to skip.
		if f.Size() > 64*bytesize.MiB && tree.NextData(f.Content, off) >= off+size {
			return size, true, nil
		}
		err = f.Fill(buf[:size], off)
		return size, tree.IsZero(buf[:size]), err
	}
	for _, f := range b.files {
		size = f.offset + f.Size()
		if err := f.Fill(buf[f.offset:size], 0); err != nil {
			return 0, false, err
		}
	}
	return size, false, nil
}
