package kernel

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"
)

// kmod's binary indexes, such as modules.dep.bin, are tries. A file has a magic number, a version and a reference
// to the root, all big-endian. A reference is a node's offset, with flags that say which of its three parts it has.
const (
	trieMagic   = 0xB007F457
	trieVersion = 0x00020001
	rootOffset  = 8

	hasPrefix   = 0x80000000
	hasValues   = 0x40000000
	hasChildren = 0x20000000
)

var be = binary.BigEndian

// A trieEntry is one of the values of a key. Those with a lower priority come first.
type trieEntry struct {
	key, value string
	priority   int
}

// encodeTrie leaves out keys that are not ASCII, which kmod cannot look up.
func encodeTrie(entries []trieEntry) []byte {
	entries = slices.DeleteFunc(slices.Clone(entries), func(e trieEntry) bool {
		return strings.ContainsFunc(e.key, func(r rune) bool { return r == 0 || r > 0x7F })
	})
	slices.Reverse(entries) // of equals, depmod puts the later one first
	slices.SortStableFunc(entries, func(a, b trieEntry) int {
		if a.key != b.key {
			return strings.Compare(a.key, b.key)
		}
		return cmp.Compare(a.priority, b.priority)
	})
	w := &trieWriter{}
	for _, word := range []uint32{trieMagic, trieVersion, 0} {
		w.data = be.AppendUint32(w.data, word)
	}
	root := w.writeNode(entries, 0, 0)
	be.PutUint32(w.data[rootOffset:], root)
	return w.data
}

type trieWriter struct{ data []byte }

// writeNode writes the node of sorted entries after its children, and returns a reference to it.
// The keys agree up to end, and the node's parents have them up to start.
func (w *trieWriter) writeNode(entries []trieEntry, start, end int) uint32 {
	count := 0
	for count < len(entries) && len(entries[count].key) == end {
		count++
	}
	values, longer := entries[:count], entries[count:]
	children := w.writeChildren(longer, end)

	reference := uint32(len(w.data))
	if end > start {
		reference |= hasPrefix
		w.writeText(entries[0].key[start:end])
	}
	if len(children) > 0 {
		reference |= hasChildren
		w.data = append(w.data, longer[0].key[end], longer[len(longer)-1].key[end])
		for _, child := range children {
			w.data = be.AppendUint32(w.data, child)
		}
	}
	if len(values) > 0 {
		reference |= hasValues
		w.data = be.AppendUint32(w.data, uint32(len(values)))
		for _, e := range values {
			w.data = be.AppendUint32(w.data, uint32(e.priority))
			w.writeText(e.value)
		}
	}
	return reference
}

// writeChildren returns a reference for each character from the least that the keys have at an offset to the greatest.
// It is 0 for a character that no key has.
func (w *trieWriter) writeChildren(entries []trieEntry, at int) []uint32 {
	if len(entries) == 0 {
		return nil
	}
	least, greatest := entries[0].key[at], entries[len(entries)-1].key[at]
	references := make([]uint32, greatest-least+1)
	for len(entries) > 0 {
		char := entries[0].key[at]
		count := 1
		for count < len(entries) && entries[count].key[at] == char {
			count++
		}
		common := commonLength(entries[0].key, entries[count-1].key)
		references[char-least] = w.writeNode(entries[:count], at+1, common)
		entries = entries[count:]
	}
	return references
}

func (w *trieWriter) writeText(text string) {
	w.data = append(w.data, text...)
	w.data = append(w.data, 0)
}

func commonLength(a, b string) int {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}
