package sandbox

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/tree"
)

// Namespaces run a job on the host's own kernel, as ids that own nothing on the host.
type Namespaces struct {
	host   host.Host
	cache  *cache.Cache
	worker tree.Content
	ids    idMaps
}

// OpenNamespaces tries an empty job. Its error says why this host or user cannot have namespaces.
// The tree of a job is written to a folder in the cache. worker is that program, for the host's architecture.
func OpenNamespaces(ctx context.Context, h host.Host, c *cache.Cache, worker tree.Content) (*Namespaces, error) {
	ids, err := findIDs(h)
	if err != nil {
		return nil, err
	}
	n := &Namespaces{host: h, cache: c, worker: worker, ids: ids}

	probe := tree.New()
	probe.Root.SetXattr("user.probe", "x") // not every filesystem has these
	scratch, err := h.TempFile()
	if err != nil {
		return nil, err
	}
	defer scratch.Close()
	if _, err := Run(ctx, n, probe, Job{Output: io.Discard}, scratch); err != nil {
		return nil, err
	}
	return n, nil
}

// Check reports an owner in a tree or of a command for which the namespaces have no id.
func (n *Namespaces) Check(t *tree.Tree, commands []Command) error {
	for name, node := range t.All() {
		if err := n.ids.check(node.UID, node.GID); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	for _, c := range commands {
		if err := n.ids.check(c.UID, c.GID); err != nil {
			return err
		}
	}
	return nil
}

func (n *Namespaces) resolverConfig() []byte {
	text, _ := os.ReadFile("/etc/resolv.conf") // without one, the resolver asks this machine
	return text
}

func (n *Namespaces) run(ctx context.Context, t *tree.Tree, s *session, scratch *os.File) (*tree.Tree, error) {
	dir, remove, err := n.cache.TempDir()
	if err != nil {
		return nil, err
	}
	defer remove()
	conn, wait, err := n.startWorker(dir, s.Network, scratch)
	if err != nil {
		return nil, err
	}
	defer wait()
	defer conn.Close()
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stop()

	if err := s.begin(conn); err != nil {
		return nil, err
	}
	// A worker that fails says why and hangs up. Its reason is then read below.
	err = sendTree(conn, s.request(), t, s.Epoch)
	if err != nil && !errors.As(err, new(*net.OpError)) {
		return nil, err
	}
	r := newReceiver(t)
	if err := s.follow(r.add); err != nil {
		return nil, err
	}
	return r.finish(scratch)
}
