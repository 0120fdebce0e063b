package lps

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/google/renameio/v2"
	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/rules/bootorder"
	"github.com/bootproof/bootproof/internal/textfile"
)

const stateVersion = 1

// A State is the last good answer of a server.
type State struct {
	FormatVersion int                            `json:"format_version"`
	Orders        map[uuid.UUID]bootorder.Policy `json:"orders"`
	path          string
}

// LoadState reads the state in a file, which need not exist. With no path, it is kept only in memory.
func LoadState(path string) (*State, error) {
	s := &State{path: path}
	data, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	} else if err != nil {
		return nil, err
	}
	unknown := func(p bootorder.Policy) bool { return OrderOf(p) < 0 }
	if json.Unmarshal(data, s) != nil || s.FormatVersion != stateVersion || slices.ContainsFunc(slices.Collect(maps.Values(s.Orders)), unknown) {
		return nil, fmt.Errorf("%s is not a profile server's state in format version %d; move it away to start with none", path, stateVersion)
	}
	return s, nil
}

// Replace sets the orders, if they can be saved.
func (s *State) Replace(orders map[uuid.UUID]bootorder.Policy) error {
	next := State{stateVersion, map[uuid.UUID]bootorder.Policy{}, s.path}
	if maps.Copy(next.Orders, orders); s.path != "" && !maps.Equal(s.Orders, orders) {
		data, _ := json.MarshalIndent(next, "", "  ") // it has only strings
		if err := errors.Join(os.MkdirAll(filepath.Dir(s.path), 0o777), renameio.WriteFile(s.path, append(data, '\n'), 0o644)); err != nil {
			return fmt.Errorf("its answer could not be saved: %w", err)
		}
	}
	*s = next
	return nil
}
