package runner

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/google/renameio/v2"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/userfile"
	"github.com/bootproof/bootproof/runner/internal/bundle"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/replay"
)

// replaceBundle removes any bundle from an earlier run of the test, and writes one if the result is a failure.
func (j *Job) replaceBundle(ctx context.Context, result *Result) (err error) {
	path := filepath.Join(j.opts.Failures, result.Name+".bundle")
	if err := setAsideUnless(path, bundle.IsOne, j.opts.Warn); err != nil {
		return err
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if result.Failure == nil || !j.packer.HasSteps() {
		return nil
	}

	failed := replay.Failed{Fault: diagnose.Fault(result.Failure.Fault), Message: result.Failure.Message}
	if failed.Result, err = json.Marshal(result); err != nil {
		return err
	}
	if result.Log != "" {
		if failed.Log, err = os.ReadFile(result.Log); err != nil {
			return err
		}
	}

	failed.MachineLogs = map[string][]byte{}
	for name, path := range result.MachineLogs {
		if failed.MachineLogs[name], err = os.ReadFile(path); err != nil {
			return err
		}
	}

	if err := os.MkdirAll(j.opts.Failures, 0o777); err != nil {
		return err
	}
	f, err := renameio.NewPendingFile(path, renameio.WithTempDir(j.opts.Failures), renameio.WithPermissions(0o666))
	if err != nil {
		return err
	}
	defer func() { _ = f.Cleanup() }() // there is nothing more to do about it
	if err := j.packer.Write(ctx, f, failed); err != nil {
		return err
	}
	if err := f.CloseAtomicallyReplace(); err != nil {
		return err
	}
	result.Bundle = path
	return nil
}

// A Bundle is a failed test, with all that it takes to run it again. It may be anyone's.
type Bundle struct {
	unpacked *replay.Bundle
	result   Result
	opts     Options
	player   *replay.Player // nil until it is replayed
}

// OpenBundle unpacks a bundle into temporary files.
func OpenBundle(ctx context.Context, path string, opts Options) (*Bundle, error) {
	f, err := userfile.Open(path, limits.Unpacked)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	b := &Bundle{opts: opts}
	if b.unpacked, err = replay.Open(ctx, bufio.NewReader(f), host.New(opts.Env)); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if json.Unmarshal(b.unpacked.Result, &b.result) != nil || b.result.Failure == nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, replay.ErrNoFailure), b.Close())
	}
	return b, nil
}

// Result returns the failure as it was recorded.
func (b *Bundle) Result() Result { return b.result }

// Close ends the machines of a replay, and drops the files.
func (b *Bundle) Close() error { return errors.Join(b.endReplay(), b.unpacked.Close()) }

func (b *Bundle) endReplay() error {
	player := b.player
	if player == nil {
		return nil
	}
	b.player = nil
	return player.Close()
}
