package kernel

import (
	"context"
	"encoding/gob"
	"strings"

	"github.com/bootproof/bootproof/internal/ordered"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Memo returns what compute does, or did before for the same purpose and stamp.
type Memo func(purpose string, stamp tree.Stamp, compute func() (string, error)) (string, error)

// remember returns what compute makes of a folder. memo may be nil.
func remember[T any](memo Memo, purpose string, f *folder, compute func() (T, error)) (T, error) {
	if memo == nil {
		return compute()
	}
	var value T
	note, err := memo(purpose, f.Stamp(), func() (string, error) {
		computed, err := compute()
		if err != nil {
			return "", err
		}
		var note strings.Builder
		err = gob.NewEncoder(&note).Encode(computed)
		return note.String(), err
	})
	if err != nil {
		return value, err
	}
	err = gob.NewDecoder(strings.NewReader(note)).Decode(&value)
	return value, err
}

// describeAll reads many modules, and keeps none in memory. As for depmod, one that is damaged says nothing.
func describeAll(ctx context.Context, files []*moduleFile) ([]description, error) {
	descriptions := make([]description, len(files))
	err := ordered.Each(ctx, len(files), func(i int, _ *struct{}) error {
		m, err := files[i].read()
		if err == nil {
			descriptions[i] = m.description
		}
		return nil
	}, nil)
	return descriptions, err
}

// exportersOf returns the name of the module that exports each symbol. Of several, the last one counts.
func exportersOf(files []*moduleFile, descriptions []description) map[string]string {
	exporters := map[string]string{}
	for i, d := range descriptions {
		for _, symbol := range d.exports {
			exporters[symbol] = files[i].name
		}
	}
	return exporters
}

// exporter returns the name of the module that exports a symbol, or "".
func (k *Kernel) exporter(ctx context.Context, symbol string) (string, error) {
	f := k.folder
	var err error
	if f.exporters == nil {
		f.exporters, err = remember(k.Memo, "module symbols", f, func() (map[string]string, error) {
			descriptions, err := describeAll(ctx, f.files())
			return exportersOf(f.files(), descriptions), err
		})
	}
	return f.exporters[symbol], err
}
