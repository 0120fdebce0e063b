package secret

import (
	"fmt"
	"slices"
	"sync"
)

// A Set is the secrets of one test, which grows as its machines are made. The zero value is empty, and any goroutine may use it.
type Set struct {
	mu      sync.Mutex
	secrets []Secret
	mask    Mask
}

// Add adds secrets. One whose name another value has gets a number after that.
func (set *Set) Add(secrets ...Secret) {
	set.mu.Lock()
	defer set.mu.Unlock()
	for _, s := range secrets {
		if s.Value == "" || slices.Contains(set.secrets, s) {
			continue
		}
		if slices.ContainsFunc(set.secrets, func(known Secret) bool { return known.Name == s.Name }) {
			s.Name = fmt.Sprint(s.Name, "-", len(set.secrets))
		}
		set.secrets = append(set.secrets, s)
	}
	set.mask = NewMask(set.secrets)
}

// All returns the secrets in the order in which they were added.
func (set *Set) All() []Secret {
	set.mu.Lock()
	defer set.mu.Unlock()
	return slices.Clone(set.secrets)
}

// Mask returns that of the secrets so far.
func (set *Set) Mask() Mask {
	set.mu.Lock()
	defer set.mu.Unlock()
	return set.mask
}
