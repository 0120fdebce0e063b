package resume

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
)

var errMissing = errors.New("it is damaged, or no longer in the cache")

// goOn starts the machine from the last state of its path.
func (b *Boot) goOn(ctx context.Context, start func(context.Context, *vm.Snapshot) error) error {
	var files vm.Store
	defer files.Close()
	last := b.from[len(b.from)-1]

	snapshot, err := b.load(ctx, &files)
	if err == nil {
		err = start(ctx, snapshot)
	}
	if version, _ := b.machine.QEMUVersion(); err == nil && version != last.QEMU {
		err = fmt.Errorf("the state is of QEMU %s, and this is %s", last.QEMU, version)
	}
	if err != nil && ctx.Err() == nil {
		return errors.Join(err, b.cache.Remove([]cache.Entry{{Key: bulkKey(last.ID)}}))
	}
	return err
}

// load gives the machine, its log and the stream all that they had at that state. The snapshot refers to the files.
func (b *Boot) load(ctx context.Context, files *vm.Store) (*vm.Snapshot, error) {
	var bulks []tree.Content
	for _, s := range b.from {
		bulk, f, err := b.cache.Content(ctx, bulkKey(s.ID), func(*os.File) error { return errMissing })
		if err != nil {
			return nil, err
		}
		files.Keep(f)
		bulks = append(bulks, bulk)
		if err := b.redoWrites(s, bulk); err != nil {
			return nil, err
		}
	}
	last, bulk := b.from[len(b.from)-1], bulks[len(bulks)-1]

	memory, err := b.machine.BlankMemory()
	if err != nil {
		return nil, err
	}
	// The newest copy of each page is the one that counts.
	for i, s := range slices.Backward(b.from) {
		if err := b.pages.load(memory, s.Pages, bulks[i]); err != nil {
			return nil, err
		}
	}
	if err := b.loadChips(last, bulk); err != nil {
		return nil, err
	}
	migration, err := tree.ReadAll(tree.Slice(bulk, last.Migration))
	if err != nil {
		return nil, err
	}

	b.replayConsole()
	snapshot := &vm.Snapshot{Memory: memory, Rest: bytes.NewReader(migration), IsOwn: true}
	if last.OSSince > 0 {
		snapshot.OSSince = b.stream.Time(last.OSSince)
	}
	return snapshot, nil
}

// redoWrites lays over the new images what the guest wrote up to a state.
func (b *Boot) redoWrites(s *state, bulk tree.Content) error {
	for _, w := range s.Writes {
		drive := b.Recording.Drives[w.Device]
		if w.Data.Length == 0 {
			if err := drive.Discard(w.To); err != nil {
				return err
			}
			continue
		}
		data, err := tree.ReadAll(tree.Slice(bulk, w.Data))
		if err != nil {
			return err
		}
		if _, err := drive.WriteAt(data, w.To.Offset); err != nil {
			return err
		}
	}
	return nil
}

func (b *Boot) loadChips(s *state, bulk tree.Content) error {
	for device, at := range s.Chips {
		data, err := tree.ReadAll(tree.Slice(bulk, at))
		if err != nil {
			return err
		}
		if _, err := b.machine.Devices()[device].(vm.Chip).File().WriteAt(data, 0); err != nil {
			return err
		}
	}
	return nil
}

func (b *Boot) replayConsole() {
	chunks, log := b.from.console(), b.machine.Log()
	for _, chunk := range chunks {
		_, _ = log.Write(chunk.Data) // that keeps its error for Close
	}
	b.stream.Replay(chunks, b.ResumedAt())
}
