package builder

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// A scratchFile holds an image that had to be written before its size was known. It can become an output with no copy.
type scratchFile struct {
	path string
	file *os.File // nil until it is written
}

// viaScratch returns what write makes of t, where that takes less time than to hash t and copy the result from the cache.
// Only its outline is kept. If nothing has changed, write runs only when the image is read.
func (b *build) viaScratch(ctx context.Context, recipe string, t *tree.Tree, write func(*os.File) error) (*layout.Image, error) {
	program, err := b.program(ctx)
	if err != nil {
		return nil, err
	}
	maker := tree.Bytes(program + recipe)
	var id tree.Stamper
	id.Add(maker.Stamp(tree.Whole(maker)))
	id.Add(t.Stamp())

	s := &scratchFile{path: filepath.Join(b.out.staging(), fmt.Sprint("scratch-", len(b.out.scratch)))}
	b.out.scratch = append(b.out.scratch, s)
	image, err := b.outline(ctx, recipe, t, func() (*layout.Image, error) {
		content, err := s.fill(write, id.Stamp())
		if err != nil {
			return nil, err
		}
		return layout.Padded(content, content.Size()), nil
	})
	b.out.scratchOf[image] = s
	return image, err
}

func (s *scratchFile) fill(write func(*os.File) error, id tree.Stamp) (tree.Content, error) {
	f, err := os.OpenFile(s.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return nil, err
	}
	err = write(f)
	err = errors.Join(err, f.Close()) // a network filesystem reports a full disk only now
	if err != nil {
		return nil, err
	}
	s.file, err = os.Open(s.path)
	if err != nil {
		return nil, err
	}
	return tree.OpenFile(s.file, id)
}

// takeScratch returns the path of the scratch file that holds just this image, or "". It does so once for each.
func (o *output) takeScratch(image *layout.Image) string {
	s := o.scratchOf[image]
	if s == nil || s.file == nil {
		return ""
	}
	delete(o.scratchOf, image)
	return s.path
}

func (o *output) closeScratch() (err error) {
	for _, s := range o.scratch {
		if s.file != nil {
			err = errors.Join(err, s.file.Close())
		}
	}
	return err
}
