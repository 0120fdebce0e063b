package builder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/guest"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/tree"
)

func (b *build) addProgram(ctx context.Context, t *tree.Tree, path string, p guest.Program) error {
	tools, err := cache.Open(b.host)
	if err != nil {
		return err
	}
	module := p.Module()
	program, err := b.sources.Keep(ctx, tools, cache.Init.Key(string(b.spec.Image.Arch), runtime.Version(), fmt.Sprint(module)), func(f *os.File) error {
		b.Progress("compiling " + map[guest.Program]string{guest.Init: "the built-in init", guest.Workload: "a guest's first process", guest.System: "the installer"}[p])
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
	return t.Put(path, &tree.Node{Kind: tree.File, Perm: 0o755, Content: program})
}

// moduleSources lists where the installer's libraries may be: first the module caches, which had them when bootproof was compiled.
func (b *build) moduleSources() string {
	// Unless paths were trimmed, that of a library's source tells where its cache was.
	source, _ := runtime.FuncForPC(reflect.ValueOf(uuid.New).Pointer()).FileLine(reflect.ValueOf(uuid.New).Pointer())
	compiledFrom, _, _ := strings.Cut(source, "/github.com/")
	gopath := filepath.SplitList(cmp.Or(b.host.Getenv("GOPATH"), filepath.Join(b.host.Getenv("HOME"), "go")))[0]
	var sources []string
	for _, dir := range []string{compiledFrom, b.host.Getenv("GOMODCACHE"), filepath.Join(gopath, "pkg/mod")} {
		if filepath.IsAbs(dir) {
			sources = append(sources, (&url.URL{Scheme: "file", Path: filepath.Join(dir, "cache/download")}).String())
		}
	}
	proxy := "off"
	if goCommand, err := b.host.Go(); err == nil && !b.Offline {
		ask := exec.Command(goCommand, "env", "GOPROXY")
		ask.Env = b.host.Environ("GOTOOLCHAIN=local")
		out, _ := ask.Output() // with no answer, there is none
		proxy = cmp.Or(strings.TrimSpace(string(out)), proxy)
	}
	return strings.Join(append(sources, proxy), "|")
}

// compile sees nothing of the user's Go settings that could change the result, so that depends on the toolchain's version alone.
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
		"GOENV=off", "GOWORK=off", "GOPROXY=" + b.moduleSources(), "GOFLAGS=-modcacherw", "GONOSUMDB=*", "GOTOOLCHAIN=local",
		"GOCACHE=" + filepath.Join(work, "cache"), "GOPATH=" + filepath.Join(work, "path"), "GOTMPDIR=" + work,
	}
	for _, key := range []string{"HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy", "NO_PROXY", "no_proxy", "SSL_CERT_FILE", "SSL_CERT_DIR"} {
		cmd.Env = append(cmd.Env, key+"="+b.host.Getenv(key))
	}
	if out, err := cmd.CombinedOutput(); err != nil && ctx.Err() == nil {
		return &host.LackError{
			What: fmt.Sprintf("a Go toolchain that compiles what runs inside an image (%s: %v: %s)", goCommand, err, out),
			Fix:  "install Go 1.26 or later; an initramfs that has its own /init needs none",
		}
	}
	return ctx.Err()
}
