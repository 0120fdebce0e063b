package builder

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/guest"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/tree"
)

func (b *build) addInit(ctx context.Context, t *tree.Tree, init guest.Program) error {
	tools, err := cache.Open(b.host)
	if err != nil {
		return err
	}
	module := init.Module()
	program, err := b.sources.Keep(ctx, tools, cache.Init.Key(string(b.spec.Image.Arch), runtime.Version(), fmt.Sprint(module)), func(f *os.File) error {
		b.Progress("compiling the built-in init")
		return tools.WithTempDir(func(work string) error {
			if err := b.compile(ctx, module, work, filepath.Join(work, "init")); err != nil {
				return err
			}
			data, err := os.ReadFile(filepath.Join(work, "init"))
			if err == nil {
				_, err = f.Write(data)
			}
			return err
		})
	})
	if err != nil {
		return err
	}
	return t.Put("/init", &tree.Node{Kind: tree.File, Perm: 0o755, Content: program})
}

// compile sees nothing of the user's Go settings, so the result depends on the toolchain's version alone.
func (b *build) compile(ctx context.Context, module map[string]string, work, program string) error {
	goCommand, err := b.host.Go()
	if err != nil {
		return err
	}
	src := filepath.Join(work, "src")
	for name, text := range module {
		path := filepath.Join(src, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
			return err
		}
	}
	cmd := exec.CommandContext(ctx, goCommand, "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w -buildid=", "-o", program)
	cmd.Dir = src
	cmd.Env = []string{
		"GOOS=linux", "GOARCH=" + string(b.spec.Image.Arch), "CGO_ENABLED=0",
		"GOENV=off", "GOWORK=off", "GOPROXY=off", "GOTOOLCHAIN=local",
		"GOCACHE=" + filepath.Join(work, "cache"), "GOPATH=" + filepath.Join(work, "path"), "GOTMPDIR=" + work,
	}
	if out, err := cmd.CombinedOutput(); err != nil && ctx.Err() == nil {
		return &host.LackError{
			What: fmt.Sprintf("a Go toolchain that compiles the built-in init (%s: %v: %s)", goCommand, err, out),
			Fix:  "install Go 1.24 or later, or put an /init in the initramfs's tree",
		}
	}
	return ctx.Err()
}
