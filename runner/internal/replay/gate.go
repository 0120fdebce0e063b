package replay

import (
	"io"
	"sync"
)

// A gate drops what is written to it until it is first opened. After that it can be held, which only delays the text.
type gate struct {
	to io.Writer // may be nil

	mu             sync.Mutex
	isOpen, isHeld bool
	held           []byte
}

func (g *gate) open() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.held) > 0 {
		_, _ = g.to.Write(g.held) // the next write meets the same error
	}
	g.isOpen, g.isHeld, g.held = g.to != nil, false, nil
}

func (g *gate) hold() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.isHeld = true
}

func (g *gate) Write(p []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case !g.isOpen:
	case g.isHeld:
		g.held = append(g.held, p...)
	default:
		return g.to.Write(p)
	}
	return len(p), nil
}
