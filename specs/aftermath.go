package specs

import (
	"path"
	"strings"
)

// Aftermath is what must hold of a machine once a boot has ended.
type Aftermath struct {
	// NVRAMOrder has the titles of the options that BootOrder must start with.
	NVRAMOrder []string
	// NVRAMEntries are titles that it must have anywhere.
	NVRAMEntries []string
	// Unchanged are drives or partitions that must hold what they did when the test began.
	Unchanged []Place
	Variables []VariableCheck
	Files     []FileCheck
}

// A Place is a drive, or one of its partitions.
type Place struct{ Drive, Partition string }

// A VariableCheck asks for a variable to exist, unless Absent is set.
type VariableCheck struct {
	VariableID
	Absent bool
	// Data is nil if any will do.
	Data []byte
}

// A FileCheck asks for a file on a drive to exist, unless Absent is set.
type FileCheck struct {
	// Partition is a label, a number or a type. It is empty for a drive that has only one.
	Drive, Partition, Path string
	Absent                 bool
	// Content is nil if any will do.
	Content  *string
	Contains []Marker
}

func (t *Test) decodeAftermath(b *body, a *Aftermath) {
	a.NVRAMOrder, a.NVRAMEntries = list(b, "nvram_order", asLine), list(b, "nvram_entries", asLine)
	a.Unchanged = list(b, "unchanged", parsed(func(s string) (p Place, _ error) {
		p.Drive, p.Partition, _ = strings.Cut(s, "/")
		return p, nil
	}))
	b.l.later(func() {
		for _, p := range a.Unchanged {
			if t.Machine != nil && t.Machine.CheckDrive(p.Drive) != nil {
				b.fail("unchanged", "%v", t.Machine.CheckDrive(p.Drive))
			}
		}
	})
	a.Variables = readAll(b, labelled, "variable", func(b *body) VariableCheck {
		b.atMostOne("absent", "value", "text")
		return VariableCheck{VariableID: decodeVariableID(b), Absent: get(b, "absent", asBool, false), Data: decodeVariableData(b)}
	})
	for i, b := range b.children(labelled, "file") {
		b.read(func(b *body) {
			b.atMostOne("absent", "content", "contains")
			c := FileCheck{Path: path.Clean("/" + get(b, "path", asString, b.syntax.Labels[0])), Contains: list(b, "contains", asMarker)}
			c.Absent, _ = lookup(b, "absent", asBool)
			c.Partition, _ = lookup(b, "partition", asString)
			if content, ok := lookup(b, "content", asString); ok {
				c.Content = &content
			}
			b.value("drive")
			a.Files = append(a.Files, c)
		})
		b.l.later(func() {
			if t.Machine != nil {
				a.Files[i].Drive = t.Machine.decodeDriveName(b)
				b.reportGaps()
			}
		})
	}
}
