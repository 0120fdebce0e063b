package builder

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/guest"
	"github.com/bootproof/bootproof/internal/tree"
)

func (b *build) addProgram(ctx context.Context, t *tree.Tree, path string, p guest.Program) error {
	if program := p.Prebuilt(b.spec.Image.Arch); program != nil {
		return t.Put(path, &tree.Node{Kind: tree.File, Perm: 0o755, Content: tree.Bytes(program)})
	}
	tools, err := cache.Open(b.host)
	if err != nil {
		return err
	}
	program, err := b.sources.Keep(ctx, tools, cache.Init.Key(string(b.spec.Image.Arch), runtime.Version(), fmt.Sprint(p.Module())), func(f *os.File) error {
		b.Progress("compiling " + p.Description())
		return tools.WithTempDir(func(work string) error {
			compiler := guest.Compiler{Host: b.host, Offline: b.Offline, Work: work}
			if err := compiler.Compile(ctx, p, b.spec.Image.Arch, filepath.Join(work, "init")); err != nil {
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
	return t.Put(path, &tree.Node{Kind: tree.File, Perm: 0o755, Content: program})
}
