// Package netboot serves a tree of files by HTTP and TFTP: on the host's own
// sockets, or as a service on the port of a machine's network.
package netboot

import (
	"io/fs"
	"net"
	"path"
	"strings"
	"sync"

	"github.com/bootproof/bootproof/internal/tree"
)

// A Request is one for a file, and what came of it. If neither Found nor Partial is set, there is no such file to read.
type Request struct {
	Protocol string
	// Path has no leading slash.
	Path string
	// Found means that the client has been given the whole file, by this request alone or together with earlier ones.
	Found bool
	// Partial means that some of the file is being sent. Every transfer starts with it, before the client
	// has a byte to act on. Another Request with Found follows if the transfer completes the file.
	Partial bool
}

// Files are what is served. A tree is in memory and its links lead nowhere else, so no path can reach the host.
type Files struct {
	Tree *tree.Tree
	// Heard is told of a file that is missing, of one that starts to be sent, and of one that has been sent whole.
	// It is not told if a client asks only for a file's size. Any goroutine may call it.
	Heard func(Request)

	mu sync.Mutex
	// received has the parts that clients have of files that they do not yet have whole.
	received map[clientFile]rangeSet
}

type clientFile struct{ host, path string }

// A transfer is one request for a file that exists.
type transfer struct {
	clientFile
	files    *Files
	protocol string
	content  tree.Content
}

// find starts a transfer to the client at an address. It takes backslashes too, as Windows's loaders write them.
func (f *Files) find(protocol, client, name string) (*transfer, error) {
	name = path.Clean("/" + strings.ReplaceAll(name, `\`, "/"))
	n, err := f.Tree.Resolve(name)
	if err != nil || n.Kind != tree.File {
		f.Heard(Request{Protocol: protocol, Path: name[1:]})
		return nil, fs.ErrNotExist
	}
	host, _, _ := net.SplitHostPort(client) // clients without an IP address count as one
	return &transfer{clientFile: clientFile{host, name[1:]}, files: f, protocol: protocol, content: n.Content}, nil
}

// begin reports that bytes of the file are about to be sent.
func (t *transfer) begin() {
	t.files.Heard(Request{Protocol: t.protocol, Path: t.path, Partial: true})
}

// delivered records that the client has some parts of the file, and reports the file if that completes it.
func (t *transfer) delivered(parts ...tree.Range) {
	if t.files.addParts(t.clientFile, t.content.Size(), parts) {
		t.files.Heard(Request{Protocol: t.protocol, Path: t.path, Found: true})
	}
}

// addParts reports whether the client now has the whole file. If so, the count starts again from nothing.
func (f *Files) addParts(key clientFile, size int64, parts []tree.Range) (whole bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	have := f.received[key]
	for _, part := range parts {
		have = have.add(part)
	}
	if have.covers(size) {
		delete(f.received, key)
		return true
	}
	if f.received == nil {
		f.received = map[clientFile]rangeSet{}
	}
	f.received[key] = have
	return false
}
