package sandbox

import (
	"bufio"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/guest/worker"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// namespaceHolds reports whether a namespace's root can set and read an xattr. The others stay on the host's side.
func namespaceHolds(n *tree.Node, xattr string) bool {
	if strings.HasPrefix(xattr, "user.") {
		return n.Kind == tree.File || n.Kind == tree.Dir
	}
	if n.Kind == tree.Symlink {
		return false
	}
	return xattr == "security.capability" || strings.HasPrefix(xattr, "system.posix_acl_")
}

func isDevice(n *tree.Node) bool { return n.Kind == tree.CharDevice || n.Kind == tree.BlockDevice }

// sendTree sends a job, and then its tree.
func sendTree(w io.Writer, job worker.Job, t *tree.Tree, epoch time.Time) error {
	out := bufio.NewWriterSize(w, 256<<10)
	encoder := gob.NewEncoder(out)
	if err := encoder.Encode(job); err != nil {
		return err
	}
	firstNames := map[*tree.Node]string{}
	for name, n := range t.All() {
		e := worker.Entry{Path: name, LinkTo: firstNames[n]}
		if e.LinkTo == "" {
			firstNames[n] = name
			if err := describe(&e, n, epoch); err != nil {
				return err
			}
		}
		if err := encoder.Encode(e); err != nil {
			return err
		}
		for _, extent := range e.Extents {
			if _, err := io.Copy(out, io.NewSectionReader(tree.NewReader(n.Content), extent.Offset, extent.Length)); err != nil {
				return err
			}
		}
	}
	if err := encoder.Encode(worker.Entry{}); err != nil {
		return err
	}
	return out.Flush()
}

func describe(e *worker.Entry, n *tree.Node, epoch time.Time) error {
	e.Mode, e.UID, e.GID, e.Target = uint32(n.Mode()), n.UID, n.GID, n.Target
	e.Time = n.Mtime(epoch.Unix())
	e.Xattrs = maps.Clone(n.Xattrs)
	maps.DeleteFunc(e.Xattrs, func(name, _ string) bool { return !namespaceHolds(n, name) })
	e.Pinned = isDevice(n) || len(e.Xattrs) < len(n.Xattrs)
	if n.Kind != tree.File {
		return nil
	}
	e.Size = n.Content.Size()
	ranges, err := tree.DataRanges(n.Content)
	for _, r := range ranges {
		e.Extents = append(e.Extents, worker.Extent(r))
	}
	return err
}

// A receiver makes a tree of the entries that a worker reports.
type receiver struct {
	sent, result *tree.Tree
	// files are those whose content is in the worker's data file, in its order.
	files []receivedFile
	// devices has the copy of each device that was sent, so that its hard links stay one node.
	devices map[*tree.Node]*tree.Node
}

type receivedFile struct {
	node  *tree.Node
	entry *worker.Entry
}

func newReceiver(sent *tree.Tree) *receiver {
	return &receiver{sent: sent, result: tree.New(), devices: map[*tree.Node]*tree.Node{}}
}

func (r *receiver) add(e *worker.Entry) error {
	if e.LinkTo != "" {
		return r.result.Link(e.Path, e.LinkTo)
	}
	was := &tree.Node{}
	if e.Was != "" {
		var err error
		if was, err = r.sent.Lookup(e.Was); err != nil {
			return err
		}
	}

	n := &tree.Node{UID: e.UID, GID: e.GID, Target: e.Target}
	known := n.SetMode(uint16(e.Mode))
	switch {
	case r.devices[was] != nil:
		return r.result.Put(e.Path, r.devices[was])
	case isDevice(was):
		n.Kind, n.Major, n.Minor = was.Kind, was.Major, was.Minor
		r.devices[was] = n
	case !known:
		return nil // a socket, which no image holds
	case n.Kind == tree.File && e.Unchanged && was.Kind == tree.File:
		n.Content = was.Content
	case n.Kind == tree.File:
		r.files = append(r.files, receivedFile{n, e})
	}

	for name, value := range e.Xattrs {
		// The host's security module adds labels of its own.
		if namespaceHolds(n, name) {
			n.SetXattr(name, value)
		}
	}
	for name, value := range was.Xattrs {
		if !namespaceHolds(was, name) {
			n.SetXattr(name, value)
		}
	}
	if err := r.result.Put(e.Path, n); err != nil {
		return fmt.Errorf("in %s: %w", path.Dir(e.Path), err)
	}
	return nil
}

// finish gives the changed files their content, once the worker has written all of it.
func (r *receiver) finish(dataFile *os.File) (*tree.Tree, error) {
	data, err := tree.OpenFile(dataFile, tree.Stamp{})
	if err != nil {
		return nil, err
	}
	next := int64(0)
	for _, f := range r.files {
		content := layout.New(f.entry.Size)
		for _, extent := range f.entry.Extents {
			content.Copy(extent.Offset, data, tree.Range{Offset: next, Length: extent.Length})
			next += extent.Length
		}
		if content.Check() != nil {
			return nil, errors.New("the sandbox did not hand back all of " + f.entry.Path)
		}
		f.node.Content = content
	}
	return r.result, nil
}
