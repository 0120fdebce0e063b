package source

import (
	"context"
	"fmt"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// PlainDeb returns a package with nothing compressed in it, which dpkg installs to the same result.
// Several goroutines may call it at once.
func (r *Reader) PlainDeb(ctx context.Context, deb File) (File, error) {
	members := []File{{"debian-binary", tree.Bytes("2.0\n")}}
	for _, part := range []debPart{debControl, debData} {
		content, err := r.plainPart(ctx, deb, part)
		if err != nil {
			return deb, explain(deb.Name, err)
		}
		members = append(members, File{string(part), content})
	}
	return File{deb.Name, arOf(members)}, nil
}

// plainPart leaves the cache alone: what is kept is the installed tree.
func (r *Reader) plainPart(ctx context.Context, deb File, part debPart) (tree.Content, error) {
	member, err := debMember(deb, part)
	if err != nil {
		return nil, err
	}
	method, err := compression.Detect(member)
	if err != nil || method == compression.None {
		return member.Content, err
	}
	plain, err := r.tempFile()
	if err != nil {
		return nil, err
	}
	if err := method.Expand(ctx, plain, tree.NewReader(member)); err != nil {
		return nil, err
	}
	return tree.OpenFile(plain, member.Stamp(tree.Whole(member)).With())
}

// arOf returns an ar archive, whose members start at even offsets.
func arOf(members []File) tree.Content {
	size := int64(len(arMagic))
	for _, m := range members {
		size += arHeaderSize + bytesize.RoundUp(m.Size(), 2)
	}
	archive := layout.New(size)
	archive.Put(0, []byte(arMagic))
	at := int64(len(arMagic))
	for _, m := range members {
		archive.Put(at, fmt.Appendf(nil, "%-16s%-12d%-6d%-6d%-8d%-10d`\n", m.Name, 0, 0, 0, 100644, m.Size()))
		archive.Copy(at+arHeaderSize, m.Content, tree.Whole(m))
		at += arHeaderSize + bytesize.RoundUp(m.Size(), 2)
	}
	return archive
}
