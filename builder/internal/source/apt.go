package source

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/host"
)

// Package returns the files of a package of the host's distribution, without its dependencies, unless it is a
// kernel in parts. It needs no privilege and installs nothing. The cache keeps them, so later builds use the same ones.
func (r *Reader) Package(ctx context.Context, h host.Host, a arch.Arch, name string) ([]string, error) {
	c, err := cache.Open(h)
	if err != nil {
		return nil, err
	}
	key := packageKey(a, name)
	if lacksKernelBase(c.Path(key)) && !r.Offline {
		if err := discard(c, key); err != nil {
			return nil, err
		}
	}
	dir, err := c.Folder(ctx, key, func(dir string) error {
		apt, err := h.Apt(a)
		if r.Offline {
			err = errOffline("the package " + name)
		}
		if err != nil {
			return err
		}
		r.Step("downloading " + name)
		d := downloader{Apt: apt, name: name, dir: dir, env: h.Environ("LC_ALL=C", "PATH=/usr/bin:/bin")}
		if err := d.download(ctx, a); err != nil && ctx.Err() == nil {
			return &host.LackError{What: fmt.Sprintf("%s for %s, which could not be downloaded (%v)", name, a, err), Fix: "name a file in the spec instead"}
		}
		return ctx.Err()
	})
	if err != nil {
		return nil, err
	}
	return filesIn(dir)
}

func packageKey(a arch.Arch, name string) cache.Key { return cache.Package.Key(string(a), name) }

// CachedPackage returns what Package has downloaded before, or nil.
func CachedPackage(h host.Host, a arch.Arch, name string) []string {
	c, err := cache.Open(h)
	if err != nil {
		return nil
	}
	debs, _ := filesIn(c.Path(packageKey(a, name))) // a folder that is missing has none
	return debs
}

func filesIn(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	var paths []string
	for _, e := range entries {
		paths = append(paths, filepath.Join(dir, e.Name()))
	}
	return paths, err
}

// lacksKernelBase reports whether a folder has a split kernel without the part that lists its built-in modules.
// Earlier releases of bootproof left that part out, and the cache never prunes a package.
func lacksKernelBase(dir string) bool {
	entries, _ := os.ReadDir(dir) // a folder that is missing lacks nothing
	has := func(prefix string) bool {
		return slices.ContainsFunc(entries, func(e os.DirEntry) bool { return strings.HasPrefix(e.Name(), prefix) })
	}
	return has("linux-binary-") && !has("linux-base-")
}

// discard removes a folder from the cache in one step, so that no other process sees a part of it.
func discard(c *cache.Cache, key cache.Key) error {
	return c.WithTempDir(func(dir string) error {
		err := os.Rename(c.Path(key), filepath.Join(dir, "discarded"))
		if errors.Is(err, fs.ErrNotExist) {
			return nil // another process was first
		}
		return err
	})
}

type downloader struct {
	host.Apt
	name, dir string
	env       []string
	options   []string
}

// download tries the system's package lists, and fetches lists of its own if those are missing or stale.
func (d *downloader) download(ctx context.Context, a arch.Arch) error {
	if string(a) == runtime.GOARCH && d.fetch(ctx) == nil {
		return nil
	}
	state := filepath.Join(d.dir, "apt")
	if err := os.MkdirAll(filepath.Join(state, "lists/partial"), 0o700); err != nil {
		return err
	}
	// The hooks would touch the system's own state.
	conf := fmt.Sprintf("#clear APT::Update;\n#clear APT::Architectures;\nAPT::Architecture %q;\nAcquire::Languages \"none\";\n", a)
	if err := os.WriteFile(filepath.Join(state, "conf"), []byte(conf), 0o600); err != nil {
		return err
	}
	d.options = []string{
		"-c", filepath.Join(state, "conf"), "-o", "Dir::State::Lists=" + filepath.Join(state, "lists"),
		"-o", "Dir::Cache=" + state, "-o", "Dir::State::Status=" + os.DevNull,
	}
	if _, err := d.run(ctx, d.Get, "update"); err != nil {
		return err
	}
	if err := d.fetch(ctx); err != nil {
		return err
	}
	return os.RemoveAll(state)
}

var (
	// kernelPart matches the packages that one version of a kernel comes in. Debian 12 has one, Ubuntu three and newer Debian four.
	kernelPart = regexp.MustCompile(`^linux-(image|base|binary|modules|modules-extra)-\d`)
	dependency = regexp.MustCompile(`(?m)^ *Depends: (\S+)$`)
)

// IsKernelPart reports whether a package is one of those that one version of a kernel comes in.
func IsKernelPart(name string) bool { return kernelPart.MatchString(name) }

func (d *downloader) fetch(ctx context.Context) error {
	names := []string{d.name}
	for i := 0; i < len(names) && strings.HasPrefix(d.name, "linux-image"); i++ {
		out, err := d.run(ctx, d.Cache, "depends", names[i])
		if err != nil {
			return err
		}
		for _, match := range dependency.FindAllStringSubmatch(out, -1) {
			if kernelPart.MatchString(match[1]) && !slices.Contains(names, match[1]) {
				names = append(names, match[1])
			}
		}
	}
	if len(names) > 1 && !kernelPart.MatchString(d.name) {
		names = names[1:] // it only depends on the current version
	}
	_, err := d.run(ctx, d.Get, append([]string{"download"}, names...)...)
	return err
}

func (d *downloader) run(ctx context.Context, program string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, program, slices.Concat(d.options, args)...)
	cmd.Dir, cmd.Env = d.dir, d.env
	out, err := cmd.CombinedOutput()
	if err != nil {
		lines := strings.Split(strings.TrimSpace(string(out)), "\n")
		return "", fmt.Errorf("%s %s: %w: %s", filepath.Base(program), args[0], err, lines[len(lines)-1])
	}
	return string(out), nil
}
