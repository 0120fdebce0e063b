package decode

import (
	"errors"
	"testing"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// walkFolders reads folders of which each holds the one that next gives, if that is not negative.
func walkFolders(next func(int64) int64) error {
	s := NewSource(tree.Bytes{})
	read := func(number int64) (*tree.Node, func(func(string, int64))) {
		return tree.NewDir(""), func(add func(string, int64)) {
			if child := next(number); child >= 0 {
				add("folder", child)
			}
		}
	}
	Inodes{Source: s, Read: read}.Tree(0)
	return s.Err
}

func TestALimitIsToldFromDamage(t *testing.T) {
	nest := func(depth int64) error {
		return walkFolders(func(n int64) int64 {
			if n == depth {
				return -1
			}
			return n + 1
		})
	}
	if err := nest(limits.Depth); err != nil {
		t.Errorf("folders at the limit: %v", err)
	}
	if err := nest(limits.Depth + 1); !errors.Is(err, ErrUnsupported) {
		t.Errorf("folders over the limit: %v", err)
	}
	if err := walkFolders(func(n int64) int64 { return n ^ 1 }); err == nil || errors.Is(err, ErrUnsupported) {
		t.Errorf("folders in a loop: %v", err)
	}
}
