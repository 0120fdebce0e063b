package pe

import "slices"

// Overlap returns the names of two sections whose data would be loaded to the same place in memory, or "".
// One of the two is among those named.
func (f *File) Overlap(names ...string) (first, second string) {
	loadedEnd := func(s section) int64 { return s.virtual.Offset + min(s.virtual.Length, s.raw.Length) }
	for _, name := range names {
		i := slices.IndexFunc(f.sections, func(s section) bool { return s.name == name })
		if i < 0 {
			continue
		}
		s := f.sections[i]
		for j, other := range f.sections {
			if j != i && max(s.virtual.Offset, other.virtual.Offset) < min(loadedEnd(s), loadedEnd(other)) {
				return s.name, other.name
			}
		}
	}
	return "", ""
}
