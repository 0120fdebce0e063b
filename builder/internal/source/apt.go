package source

import (
	"context"
	"fmt"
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
	dir, err := c.Folder(ctx, cache.Package.Key(string(a), name), func(dir string) error {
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
	entries, err := os.ReadDir(dir)
	var debs []string
	for _, e := range entries {
		debs = append(debs, filepath.Join(dir, e.Name()))
	}
	return debs, err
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

// kernelPart matches the packages that a kernel comes in. Debian has had one; Ubuntu has three.
var kernelPart = regexp.MustCompile(`(?m)^ *Depends: (linux-(?:image|binary|modules|modules-extra)-\d\S+)$`)

func (d *downloader) fetch(ctx context.Context) error {
	names := []string{d.name}
	for i := 0; i < len(names) && strings.HasPrefix(d.name, "linux-image"); i++ {
		out, err := d.run(ctx, d.Cache, "depends", names[i])
		if err != nil {
			return err
		}
		for _, match := range kernelPart.FindAllStringSubmatch(out, -1) {
			if !slices.Contains(names, match[1]) {
				names = append(names, match[1])
			}
		}
	}
	if len(names) > 1 {
		names = names[1:] // it holds nothing itself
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
