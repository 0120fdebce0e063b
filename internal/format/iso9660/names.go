package iso9660

import (
	"path"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"github.com/bootproof/bootproof/internal/tree"
)

const (
	// maxPlainName is the length of a name and its extension together, at interchange levels 2 and 3.
	maxPlainName = 30
	// maxJolietName is past Joliet's 64, as with mkisofs's -joliet-long. Windows reads it.
	maxJolietName = 103
	maxExtension  = 8
)

// A namer returns the name that a record has for an entry. The tag goes before the extension, to tell it from another.
type namer func(e tree.Entry, tag string) string

// splitExtension returns a name without its extension, and that without its dot.
func splitExtension(e tree.Entry) (stem, extension string) {
	dotted := path.Ext(e.Name)
	if e.Kind == tree.Dir || dotted == e.Name || len(dotted) <= 1 || len(dotted) > 1+maxExtension {
		return e.Name, ""
	}
	return strings.TrimSuffix(e.Name, dotted), dotted[1:]
}

// plainName is the namer for readers that know no extension of ISO 9660.
func plainName(e tree.Entry, tag string) string {
	stem, extension := splitExtension(e)
	extension = identifier(extension, maxExtension)
	stem = identifier(stem, maxPlainName-len(extension)-len(tag)) + tag
	if e.Kind == tree.Dir {
		return stem
	}
	return stem + "." + extension + ";1"
}

// jolietName is the namer for Windows.
func jolietName(e tree.Entry, tag string) string {
	stem, extension := splitExtension(e)
	if extension != "" {
		tag += "." + extension
	}
	start, end := jolietCharacters(stem), jolietCharacters(tag)
	for len(utf16.Encode(start))+len(utf16.Encode(end)) > maxJolietName {
		start = start[:len(start)-1]
	}
	return encodeUTF16(append(start, end...))
}

func jolietCharacters(text string) []rune {
	characters := []rune(text)
	for i, c := range characters {
		if c < ' ' || strings.ContainsRune(`*/:;?\`, c) {
			characters[i] = '_'
		}
	}
	return characters
}

func encodeUTF16(text []rune) string {
	var encoded []byte
	for _, unit := range utf16.Encode(text) {
		encoded = be.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

// A namedEntry is an entry with the name of its record.
type namedEntry struct {
	tree.Entry
	id string
}

// assignNames gives each entry a name that no other has, and sorts them by it.
func assignNames(entries []tree.Entry, name namer) []namedEntry {
	named := make([]namedEntry, len(entries))
	taken := map[string]bool{}
	// A reader shows the file "A.;1" as "A", like a directory of that name.
	shown := func(id string) string { return strings.TrimSuffix(id, ".;1") }
	var clashing []*namedEntry
	for i, e := range entries {
		named[i] = namedEntry{e, name(e, "")}
		if taken[shown(named[i].id)] {
			clashing = append(clashing, &named[i])
		}
		taken[shown(named[i].id)] = true
	}
	serial := 0
	for _, e := range clashing {
		for taken[shown(e.id)] {
			serial++
			e.id = name(e.Entry, "_"+strconv.Itoa(serial))
		}
		taken[shown(e.id)] = true
	}
	slices.SortFunc(named, func(a, b namedEntry) int {
		return strings.Compare(strings.TrimSuffix(a.id, ";1"), strings.TrimSuffix(b.id, ";1"))
	})
	return named
}
