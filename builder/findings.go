package builder

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/bootproof/bootproof/internal/inspect"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// examine warns of what "bootproof inspect" would find on a disk that is meant to boot, and returns that.
func (b *build) examine(ctx context.Context, d *specs.Disk, image *layout.Image) (messages []string, err error) {
	program, err := b.program(ctx)
	if err != nil {
		return nil, err
	}
	opts := inspect.Options{Name: d.Address(), Arch: b.spec.Image.Arch, SecureBoot: d.Menu != nil && d.Menu.SecureBoot != nil && b.unsigned == nil}
	note, err := b.sources.Memo(fmt.Sprint("findings ", program, opts), image.Stamp(tree.Whole(image)), func() (string, error) {
		disk, err := inspect.ReadDisk(image)
		if err != nil {
			return "", err
		}
		opts.Builtin = b.hasBuiltin
		text, err := json.Marshal(inspect.Inspect(disk, opts).Findings)
		return string(text), err
	})
	var findings []inspect.Finding
	if err == nil {
		err = json.Unmarshal([]byte(note), &findings)
	}
	for _, f := range findings {
		// The spec has warned of the one, and a disk may be for data, or have an ESP for an installer to fill.
		if f.Severity != inspect.Note && f.Code != "default-defeats-counting" && (d.Menu != nil || f.Code != "no-esp" && f.Code != "empty-esp") {
			messages = append(messages, f.Message)
			b.Warn(fmt.Sprintf("%s: %s", d.Pos, f.Message))
		}
	}
	return messages, err
}

func (b *build) hasBuiltin(version, module string) (builtin, known bool) {
	for _, k := range b.kernels {
		if k.value.Version == version || version == "" && len(b.kernels) == 1 {
			return k.value.HasBuiltin(module)
		}
	}
	return false, false
}
