package inspect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/format/superblock"
	"github.com/bootproof/bootproof/internal/format/verity"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Difference is one way in which two images differ.
type Difference struct {
	// Partition and Path say where, if it is in one. A file in an image in a file has a colon between the paths.
	Partition string `json:"partition,omitempty"`
	Path      string `json:"path,omitempty"`
	Attribute string `json:"attribute"`
	A         string `json:"a"`
	B         string `json:"b"`
}

func (d Difference) String() string {
	where := slices.DeleteFunc([]string{d.Partition, d.Path, d.Attribute}, func(s string) bool { return s == "" })
	return fmt.Sprintf("%s: %s -> %s", strings.Join(where, ": "), d.A, d.B)
}

// Diff returns why two images differ. It returns nothing only if their bytes are the same.
// Where they differ and not all could be read, a difference with the attribute "not compared" says why.
func Diff(ctx context.Context, a, b *Image) ([]Difference, error) {
	d := &differ{ctx: ctx, names: [2]string{a.Name, b.Name}}
	d.value(place{}, "format", a.Wrapping, b.Wrapping)
	d.images(place{}, a.Content, b.Content)
	return d.found, cmp.Or(ctx.Err(), d.err)
}

type differ struct {
	ctx   context.Context
	names [2]string
	found []Difference
	// notes is how many of found only say what was not compared.
	notes int
	err   error
}

type place struct {
	partition, path string
	depth           int // of images in files
}

func (d *differ) value(at place, attribute, a, b string) {
	if a != b {
		d.found = append(d.found, Difference{at.partition, at.path, attribute, cmp.Or(a, "none"), cmp.Or(b, "none")})
	}
}

// note records why some of either side was not compared. It does so even if the reason is the same for both.
func (d *differ) note(at place, a, b string) {
	if a != "" || b != "" {
		d.found = append(d.found, Difference{at.partition, at.path, "not compared", cmp.Or(a, "none"), cmp.Or(b, "none")})
		d.notes++
	}
}

// named returns how many differences have been named.
func (d *differ) named() int { return len(d.found) - d.notes }

// both reads each side. It reports false if either is not of the kind, which absent says, is not supported, or is damaged.
func both[T any](d *differ, at place, a, b tree.Content, read func(tree.Content) (T, error), absent error) (results [2]T, ok bool) {
	var unread [2]string
	ok = true
	for i, c := range []tree.Content{a, b} {
		var err error
		results[i], err = read(c)
		ok = ok && err == nil
		switch {
		case errors.Is(err, decode.ErrUnsupported):
			unread[i] = err.Error()
		case err != nil && !errors.Is(err, absent) && at.depth == 0 && d.err == nil:
			d.err = fmt.Errorf("%s: %w", strings.TrimSuffix(d.names[i]+": "+at.partition, ": "), err)
		}
	}
	d.note(at, unread[0], unread[1])
	return results, ok
}

// images falls back on bytes where it can name nothing else.
func (d *differ) images(at place, a, b tree.Content) {
	offset, err := tree.Mismatch(a, b)
	if errors.Is(err, decode.ErrUnsupported) && at.path != "" {
		d.note(at, unreadable(a), unreadable(b))
		return
	}
	if err != nil && at.path != "" {
		err = fmt.Errorf("%s: %w", at.path, err)
	}
	d.err = cmp.Or(d.err, err)
	if offset < 0 || d.err != nil || d.ctx.Err() != nil {
		return
	}
	if at.path != "" {
		d.value(at, "size", fmt.Sprint(a.Size()), fmt.Sprint(b.Size()))
	}
	before := d.named()
	d.structures(at, a, b)
	if d.named() == before && d.err == nil {
		d.bytes(at, a, b, offset)
	}
}

// unreadable returns why not all of c can be read, or "" if it can.
func unreadable(c tree.Content) string {
	if _, err := tree.Mismatch(c, c); err != nil {
		return err.Error()
	}
	return ""
}

func (d *differ) structures(at place, a, b tree.Content) {
	const maxDepth = 3
	if at.depth > maxDepth {
		return
	}
	if at.path != "" {
		// An initramfs is the one kind of file that is worth unpacking.
		if plain, ok := both(d, at, a, b, inflateSmall, nil); ok {
			a, b = plain[0], plain[1]
		}
	} else {
		d.value(at, "size", fmt.Sprint(a.Size()), fmt.Sprint(b.Size()))
	}
	if at.depth == 0 && at.partition == "" {
		if tables, ok := both(d, at, a, b, ReadTable, partition.ErrNoTable); ok {
			d.tables(a, b, tables[0], tables[1])
			return
		}
	}
	if verity.Is(a) && verity.Is(b) {
		hashes, _ := both(d, at, a, b, verity.RootHash, nil)
		d.value(at, "root hash", hashes[0], hashes[1])
	} else if volumes, ok := both(d, at, a, b, ReadVolume, ErrNoVolume); ok {
		d.volumes(at, volumes[0], volumes[1])
	} else if at.depth == 0 {
		a, b := superblock.Probe(a), superblock.Probe(b)
		d.value(at, "filesystem", cmp.Or(volumes[0].Format, a.Format), cmp.Or(volumes[1].Format, b.Format))
		if a.Format == b.Format {
			d.value(at, "filesystem uuid", a.UUID, b.UUID)
			d.value(at, "filesystem label", a.Label, b.Label)
		}
	}
}

func inflateSmall(c tree.Content) (tree.Content, error) {
	if c.Size() > 64<<20 {
		return c, nil
	}
	return compression.Inflate(c)
}

func (d *differ) tables(diskA, diskB tree.Content, a, b partition.Table) {
	d.value(place{}, "table", string(a.Scheme), string(b.Scheme))
	d.value(place{}, "sector size", fmt.Sprint(a.SectorSize), fmt.Sprint(b.SectorSize))
	d.value(place{}, "uuid", partition.DiskID(a.Scheme, a.ID), partition.DiskID(b.Scheme, b.ID))
	if a.ArrayOffset != 0 && b.ArrayOffset != 0 && a.SectorSize == b.SectorSize {
		d.value(place{}, "gpt array", fmt.Sprint(a.ArrayOffset), fmt.Sprint(b.ArrayOffset))
	}
	if a.Scheme == b.Scheme {
		d.value(place{}, "mbr id", fmt.Sprintf("%08x", a.HybridID), fmt.Sprintf("%08x", b.HybridID))
		d.value(place{}, "extended partition", describeExtended(a), describeExtended(b))
	}
	rest := slices.Clone(b.Entries)
	for _, pa := range a.Entries {
		at := place{partition: PartitionName(pa)}
		i := counterpart(pa, a.Entries, rest)
		if i < 0 {
			d.value(at, "presence", "present", "absent")
			continue
		}
		pb := rest[i]
		rest = slices.Delete(rest, i, i+1)
		d.value(at, "number", strconv.Itoa(pa.Number), strconv.Itoa(pb.Number))
		d.value(at, "label", pa.Label, pb.Label)
		d.value(at, "type", pa.Type.In(a.Scheme), pb.Type.In(b.Scheme))
		d.value(at, "uuid", pa.ID.String(), pb.ID.String())
		d.value(at, "flags", fmt.Sprintf("%#x", pa.Flags), fmt.Sprintf("%#x", pb.Flags))
		d.value(at, "bootable", strconv.FormatBool(pa.Bootable), strconv.FormatBool(pb.Bootable))
		d.value(at, "mbr type", pa.HybridTypeText(), pb.HybridTypeText())
		d.value(at, "offset", fmt.Sprint(pa.Offset), fmt.Sprint(pb.Offset))
		entries := []partition.Entry{pa, pb}
		contents, ok := both(d, at, diskA, diskB, func(disk tree.Content) (tree.Content, error) {
			defer func() { entries = entries[1:] }()
			return Partition(disk, entries[0])
		}, nil)
		if ok {
			d.images(at, contents[0], contents[1])
		}
	}
	for _, pb := range rest {
		d.value(place{partition: PartitionName(pb)}, "presence", "absent", "present")
	}
}

// counterpart goes by the label, or else by the number, unless that is of a partition which another's label claims.
func counterpart(e partition.Entry, siblings, candidates []partition.Entry) int {
	withLabel := func(label string) func(partition.Entry) bool {
		return func(other partition.Entry) bool { return label != "" && other.Label == label }
	}
	if i := slices.IndexFunc(candidates, withLabel(e.Label)); i >= 0 {
		return i
	}
	return slices.IndexFunc(candidates, func(c partition.Entry) bool {
		return c.Number == e.Number && !slices.ContainsFunc(siblings, withLabel(c.Label))
	})
}

func (d *differ) volumes(at place, a, b decode.Volume) {
	d.value(at, "filesystem", a.Format, b.Format)
	d.value(at, "filesystem uuid", a.UUID, b.UUID)
	d.value(at, "filesystem label", a.Label, b.Label)
	d.note(at, strings.Join(a.Caveats, "; "), strings.Join(b.Caveats, "; "))
	w := walk{differ: d, links: [2]map[*tree.Node]int{a.Links(), b.Links()}, times: map[[2]int64]int{}}
	if at.path != "" {
		w.prefix = at.path + ":"
	}
	w.nodes(at, "/", a.Root, b.Root)
}

// A walk compares the files of two filesystems.
type walk struct {
	*differ
	prefix string
	links  [2]map[*tree.Node]int
	// times has where in found each pair of mtimes is, so that a new epoch is one difference.
	times map[[2]int64]int
}

func (w *walk) nodes(volume place, name string, a, b *tree.Node) {
	at := place{volume.partition, w.prefix + name, volume.depth + 1}
	kind := func(n *tree.Node) string {
		if n == nil {
			return "absent"
		}
		return n.Kind.String()
	}
	w.value(at, "type", kind(a), kind(b))
	if kind(a) != kind(b) || w.err != nil || w.ctx.Err() != nil {
		return
	}
	w.value(at, "mode", fmt.Sprintf("%04o", a.Perm), fmt.Sprintf("%04o", b.Perm))
	w.value(at, "owner", fmt.Sprint(a.UID, ":", a.GID), fmt.Sprint(b.UID, ":", b.GID))
	w.value(at, "target", a.Target, b.Target)
	w.value(at, "device", fmt.Sprint(a.Major, ":", a.Minor), fmt.Sprint(b.Major, ":", b.Minor))
	w.mtimes(at, a.Time, b.Time)
	for _, key := range union(a.Xattrs, b.Xattrs) {
		w.value(at, "xattr "+key, quoted(a.Xattrs, key), quoted(b.Xattrs, key))
	}
	if a.Kind != tree.Dir {
		w.value(at, "links", strconv.Itoa(w.links[0][a]), strconv.Itoa(w.links[1][b]))
	}
	if a.Kind == tree.File {
		w.images(at, a.Content, b.Content)
	}
	names := map[string]string{}
	for _, e := range append(a.Entries(), b.Entries()...) {
		names[e.Name] = ""
	}
	for _, child := range union(names, nil) {
		w.nodes(volume, path.Join(name, child), a.Child(child), b.Child(child))
	}
}

func (w *walk) mtimes(at place, a, b int64) {
	if i, seen := w.times[[2]int64{a, b}]; seen {
		w.found[i].Attribute = "mtime, and that of more files"
	} else if a != b {
		w.times[[2]int64{a, b}] = len(w.found)
		w.value(at, "mtime", time.Unix(a, 0).UTC().Format(time.RFC3339), time.Unix(b, 0).UTC().Format(time.RFC3339))
	}
}

func union(a, b map[string]string) []string {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(keys)
	return slices.Compact(keys)
}

func quoted(xattrs map[string]string, key string) string {
	if value, ok := xattrs[key]; ok {
		return strconv.Quote(value)
	}
	return ""
}

// bytes shows the line that holds the first difference, or some hex.
func (d *differ) bytes(at place, a, b tree.Content, offset int64) {
	const before, after = 60, 40
	start := max(0, offset-before)
	around := func(c tree.Content) decode.Buf {
		s := decode.NewSource(c)
		data := s.At(start, min(c.Size(), offset+after)-start)
		d.err = cmp.Or(d.err, s.Err)
		return data
	}
	sides, here := [2]decode.Buf{around(a), around(b)}, int(offset-start)
	binary := func(r rune) bool { return r < ' ' && r != '\n' && r != '\t' && r != '\r' || r == utf8.RuneError }
	isText := !strings.ContainsFunc(string(sides[0])+string(sides[1]), binary)
	var shown [2]string
	for i, side := range sides {
		if shown[i] = fmt.Sprintf("% x", []byte(side.Cut(here, 8))); isText {
			head := string(side.Cut(0, here))
			tail := strings.SplitAfterN(string(side.From(here)), "\n", 2)[0]
			shown[i] = strconv.Quote(head[strings.LastIndexByte(head, '\n')+1:] + tail)
		}
	}
	d.value(at, fmt.Sprint("content at byte ", offset), shown[0], shown[1])
}
