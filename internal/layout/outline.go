package layout

import (
	"cmp"
	"context"
	"sync"

	"github.com/bootproof/bootproof/internal/tree"
)

// An Outline is what can be known of an image without its plan: where its data is, and the stamps of that.
// Kept from one build to the next, it spares the planning of an image of which no byte is then read.
type Outline struct {
	Size         int64
	Data, Unused []tree.Range
	Stamps       Stamps
	// Head is its first bytes, which are enough to tell what it is.
	Head []byte
}

// Outline returns the image's outline.
func (m *Image) Outline(ctx context.Context) (*Outline, error) {
	stamps, err := m.Stamps(ctx)
	head, readErr := tree.ReadHead(m, maxGap)
	return &Outline{m.size, m.Planned(maxGap), m.unused, stamps, head}, cmp.Or(err, readErr)
}

// Image returns the image that was outlined. plan makes it again if it is ever read.
func (o *Outline) Image(plan func() (*Image, error)) *Image {
	m, content := New(o.Size), outlined{o, sync.OnceValues(plan)}
	for _, r := range o.Data {
		m.Copy(r.Offset, content, tree.Range{Offset: r.Offset, Length: min(r.Length, o.Size-r.Offset)})
	}
	m.unused = o.Unused
	return m
}

type outlined struct {
	outline *Outline
	plan    func() (*Image, error)
}

func (o outlined) Size() int64 { return o.outline.Size }

func (o outlined) Fill(p []byte, off int64) error {
	if off+int64(len(p)) <= int64(len(o.outline.Head)) {
		return tree.Bytes(o.outline.Head).Fill(p, off)
	}
	m, err := o.plan()
	if err != nil {
		return err
	}
	return m.Fill(p, off)
}

func (o outlined) Stamp(r tree.Range) tree.Stamp {
	var all tree.Stamper
	for at := r.Offset - r.Offset%chunkSize; at < r.End(); at += chunkSize {
		all.Add(o.outline.Stamps[at])
	}
	return all.Stamp().With(r.Offset%chunkSize, r.Length)
}
