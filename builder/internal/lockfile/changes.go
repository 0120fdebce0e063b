package lockfile

import (
	"fmt"
	"maps"
	"slices"
)

// Changes describes, a line for each, what differs from an earlier lock. That may be nil.
func (f File) Changes(earlier File) []string {
	var lines []string
	for _, e := range earlier.Sorted() {
		if _, ok := f[e.Key]; !ok {
			lines = append(lines, e.String()+": removed")
		}
	}
	for _, e := range f.Sorted() {
		old, ok := earlier[e.Key]
		if !ok && e.Kind == Install {
			lines = append(lines, fmt.Sprintf("%s: added (packages: %d)", e.Key, len(e.Packages)))
			continue
		}
		for _, change := range e.changes(old) {
			lines = append(lines, e.String()+": "+change)
		}
	}
	return lines
}

// A pin is what a person would call a version of something, and the digest that identifies it.
type pin struct{ version, digest string }

// pins returns an entry's packages by name. An image or a file is under the name "".
func (e Entry) pins() map[string]pin {
	pins := map[string]pin{}
	switch {
	case e.Digest != "":
		pins[""] = pin{e.Digest, e.Digest}
	case e.SHA256 != "" && e.Version == "":
		pins[""] = pin{"sha256:" + e.SHA256, e.SHA256}
	case e.SHA256 != "":
		pins[""] = pin{e.Version, e.SHA256}
	}
	for _, p := range e.Packages {
		pins[p.Name+" "] = pin{p.Version, p.SHA256}
	}
	return pins
}

func (e Entry) changes(earlier Entry) []string {
	before, after := earlier.pins(), e.pins()
	all := maps.Clone(before)
	maps.Copy(all, after)
	var changes []string
	for _, name := range slices.Sorted(maps.Keys(all)) {
		old, now := before[name], after[name]
		switch {
		case old == now:
		case old == pin{}:
			changes = append(changes, "added "+name+now.version)
		case now == pin{}:
			changes = append(changes, "removed "+name+old.version)
		case old.version == now.version:
			changes = append(changes, name+now.version+" has another digest")
		default:
			changes = append(changes, name+old.version+" -> "+now.version)
		}
	}
	if changes == nil && !e.Equal(earlier.Request) {
		return []string{"the same packages, for another request"}
	}
	return changes
}
