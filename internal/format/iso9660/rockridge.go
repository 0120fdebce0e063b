package iso9660

import (
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/tree"
)

// The entries here are those of the System Use Sharing Protocol and of Rock Ridge, both in version 1.10.

const (
	maxRecord        = 254
	maxEntry         = 255
	entryHeaderSize  = 4
	continuationSize = 28 // of a CE entry

	flagContinues = 0x01
	flagCurrent   = 0x02
	flagParent    = 0x04
	flagRoot      = 0x08
)

// dotFlags has the components of a link that a flag stands for.
var dotFlags = map[string]byte{".": flagCurrent, "..": flagParent}

func systemEntry(signature string, fields ...[]byte) []byte {
	const version = 1
	body := slices.Concat(fields...)
	return append([]byte{signature[0], signature[1], byte(entryHeaderSize + len(body)), version}, body...)
}

// sharingEntry starts the root's own record, and says that records have entries.
func sharingEntry() []byte { return systemEntry("SP", []byte{0xBE, 0xEF, 0}) }

// extensionEntry says that the entries are Rock Ridge's.
func extensionEntry() []byte {
	const id, description, version = "RRIP_1991A", "ROCK RIDGE", 1
	return systemEntry("ER", []byte{byte(len(id)), byte(len(description)), 0, version}, []byte(id+description))
}

// nodeEntries returns the entries for all that a node has but its name.
func nodeEntries(n *tree.Node, links int, mtime time.Time) [][]byte {
	const modifiedAccessedChanged = 0x0E
	when := encodeTime(mtime)
	entries := [][]byte{
		systemEntry("PX", both32(int64(n.Mode())), both32(int64(links)), both32(int64(n.UID)), both32(int64(n.GID))),
		systemEntry("TF", []byte{modifiedAccessedChanged}, when, when, when),
	}
	switch n.Kind {
	case tree.CharDevice, tree.BlockDevice:
		entries = append(entries, deviceEntry(n))
	case tree.Symlink:
		entries = append(entries, linkEntries(n.Target)...)
	case tree.File, tree.Dir, tree.FIFO:
	}
	return entries
}

// deviceEntry returns a PN entry. Most readers take its two numbers for the halves of a dev_t.
// Linux does that only for a minor of 8 bits, and otherwise needs the major and the minor.
func deviceEntry(n *tree.Node) []byte {
	if n.Minor <= 0xFF || n.Major == 0 {
		return systemEntry("PN", both32(0), both32(int64(n.Device())))
	}
	return systemEntry("PN", both32(int64(n.Major)), both32(int64(n.Minor)))
}

func nameEntries(name string) (entries [][]byte) {
	const most = maxEntry - entryHeaderSize - 1
	for ; len(name) > most; name = name[most:] {
		entries = append(entries, systemEntry("NM", []byte{flagContinues}, []byte(name[:most])))
	}
	return append(entries, systemEntry("NM", []byte{0}, []byte(name)))
}

// linkEntries returns the SL entries of a link's target. Readers differ on whether a slash belongs between two entries,
// so each but the last ends inside a component, if need be before its first byte.
func linkEntries(target string) (entries [][]byte) {
	const componentHeaderSize = 2
	const most = maxEntry - entryHeaderSize - 1
	var components []byte
	relative, isAbsolute := strings.CutPrefix(target, "/")
	if isAbsolute {
		components = []byte{flagRoot, 0}
	}
	if relative == "" {
		return [][]byte{systemEntry("SL", []byte{0}, components)}
	}
	for text := range strings.SplitSeq(relative, "/") {
		flags := dotFlags[text]
		// A whole component leaves room for the header of the next.
		for len(components)+len(text)+2*componentHeaderSize > most {
			part := text[:min(len(text)/2, most-len(components)-componentHeaderSize)]
			components = append(append(components, flagContinues, byte(len(part))), part...)
			entries = append(entries, systemEntry("SL", []byte{flagContinues}, components))
			components, text, flags = nil, text[len(part):], 0
		}
		if flags != 0 {
			text = ""
		}
		components = append(append(components, flags, byte(len(text))), text...)
	}
	return append(entries, systemEntry("SL", []byte{0}, components))
}

// continuations are the areas for entries that do not fit in their records.
type continuations struct {
	offset int64 // in the image
	areas  []byte
}

// fit returns as many of the entries as fit in room bytes. If those are not all, a CE entry leads to the rest.
// Each area lies after the one that leads to it, as libarchive reads an image in one pass.
func (c *continuations) fit(entries [][]byte, room int) []byte {
	area, rest := splitEntries(entries, room)
	if len(rest) == 0 {
		return area
	}
	next, further := splitEntries(rest, sectorSize)
	size := len(next)
	if len(further) > 0 {
		size += continuationSize
	}
	c.areas = makeRoom(c.areas, size)
	start := len(c.areas)
	c.areas = append(c.areas, make([]byte, size)...)
	next = c.fit(rest, sectorSize)
	copy(c.areas[start:], next)

	at := c.offset + int64(start)
	return append(area, systemEntry("CE", both32(at/sectorSize), both32(at%sectorSize), both32(int64(size)))...)
}

// splitEntries returns the entries that go in room bytes, and the rest. If there is a rest, it leaves room for a CE entry.
func splitEntries(entries [][]byte, room int) (area []byte, rest [][]byte) {
	if all := slices.Concat(entries...); len(all) <= room {
		return all, nil
	}
	for len(area)+len(entries[0])+continuationSize <= room {
		area, entries = append(area, entries[0]...), entries[1:]
	}
	return area, entries
}
