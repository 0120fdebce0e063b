package runner

import (
	"context"
	"net"

	"golang.org/x/sync/errgroup"

	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm/netboot"
	"github.com/bootproof/bootproof/runner/internal/site"
	"github.com/bootproof/bootproof/specs"
)

// A Provisioner has the tree of files that machines netboot from. The zero value has none.
type Provisioner struct{ tree site.Tree }

// Render adds only what comes from a site's templates, which needs nothing built.
func (p *Provisioner) Render(site *specs.Site) error { return p.tree.Render(site) }

// Add adds all of a site, whose artifacts have been built into out, and returns the path of its loader.
func (p *Provisioner) Add(site *specs.Site, out string) (loader string, err error) {
	return p.tree.Add(site, out)
}

// Has reports whether the tree has a file at a path.
func (p *Provisioner) Has(path string) bool {
	n, err := p.tree.Files().Resolve(path)
	return err == nil && n.Kind == tree.File
}

// Write puts the tree in a folder, in place of what an earlier call put there for the same owner,
// and returns the paths of its files. It refuses to replace any other file.
func (p *Provisioner) Write(folder, owner string) (paths []string, err error) {
	return p.tree.Write(folder, owner)
}

// A Request is one for a file of a provisioner, and what came of it.
type Request struct {
	// Protocol is "http" or "tftp". For an HTTP request that does not read, its method follows.
	Protocol string
	// Path has no leading slash.
	Path string
	// Found is set if the file has been sent whole. Otherwise there is no such file.
	Found bool
}

// Serve offers the tree by HTTP and TFTP until ctx ends, and then closes both sockets.
// It tells heard of each file that is missing or has been sent whole. Any goroutine may call heard.
func (p *Provisioner) Serve(ctx context.Context, web net.Listener, tftp *net.UDPConn, heard func(Request)) error {
	files := &netboot.Files{Tree: p.tree.Files(), Heard: func(r netboot.Request) {
		if !r.Partial {
			heard(Request{Protocol: r.Protocol, Path: r.Path, Found: r.Found})
		}
	}}
	group, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, func() { _, _ = web.Close(), tftp.Close() })
	group.Go(func() error { return files.ServeWeb(web) })
	group.Go(func() error {
		return files.ServeTFTP(tftp, func(client net.Addr) (net.Conn, error) {
			return net.DialUDP("udp", &net.UDPAddr{IP: tftp.LocalAddr().(*net.UDPAddr).IP}, client.(*net.UDPAddr))
		})
	})
	return group.Wait()
}

// Close releases the media.
func (p *Provisioner) Close() error { return p.tree.Close() }
