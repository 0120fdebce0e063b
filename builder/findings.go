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
	isSigned := d.Menu != nil && d.Menu.SecureBoot != nil && b.unsigned == nil
	opts := inspect.Options{Name: d.Address(), Arch: b.spec.Image.Arch, UEFI: true, SecureBoot: isSigned}
	note, err := b.sources.Memo(fmt.Sprint("findings ", program, opts), image.Stamp(tree.Whole(image)), func() (string, error) {
		disk, err := inspect.ReadDisk(image)
		if err != nil {
			return "", err
		}
		opts.Builtin = b.hasBuiltin
		text, err := json.Marshal(inspect.Inspect(disk, opts).Findings)
		return string(text), err
	})
	if err != nil {
		return nil, err
	}
	var findings []inspect.Finding
	if err := json.Unmarshal([]byte(note), &findings); err != nil {
		return nil, err
	}
	for _, f := range findings {
		if deservesWarning(d, f) {
			messages = append(messages, f.Message)
			b.Warn(fmt.Sprintf("%s: %s", d.Pos, f.Message))
		}
	}
	return messages, nil
}

// deservesWarning reports whether a finding says something that the author of a spec does not know, and cannot have meant.
func deservesWarning(d *specs.Disk, f inspect.Finding) bool {
	switch f.Code {
	case "default-defeats-counting": // the spec has warned of it
		return false
	case "damaged-gpt":
		return !d.NoGPTBackup
	case "no-esp", "empty-esp": // a disk may be for data, or have an ESP for an installer to fill
		return d.Menu != nil
	case "empty-root", "no-init", "bad-root-init", "wrong-root-type", "root-needs-initramfs":
		// An update may fill the root, or the spec's own /init may have a use for it.
		return f.Severity == inspect.Error
	}
	return f.Severity != inspect.Note
}

func (b *build) hasBuiltin(version, module string) (builtin, known bool) {
	for _, k := range b.kernels {
		if k.value.Version == version || version == "" && len(b.kernels) == 1 {
			return k.value.HasBuiltin(module)
		}
	}
	return false, false
}
