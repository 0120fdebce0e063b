package guest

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

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/host"
)

// A Compiler compiles programs with the host's Go toolchain.
type Compiler struct {
	Host    host.Host
	Offline bool
	// Work is the absolute path of a folder for it to use.
	Work string
}

// moduleSources lists where the installer's libraries may be: first the module caches, which had them when bootproof was compiled.
func (c Compiler) moduleSources() string {
	// Unless paths were trimmed, that of a library's source tells where its cache was.
	source, _ := runtime.FuncForPC(reflect.ValueOf(uuid.New).Pointer()).FileLine(reflect.ValueOf(uuid.New).Pointer())
	compiledFrom, _, _ := strings.Cut(source, "/github.com/")
	gopath := filepath.SplitList(cmp.Or(c.Host.Getenv("GOPATH"), filepath.Join(c.Host.Getenv("HOME"), "go")))[0]
	var sources []string
	for _, dir := range []string{compiledFrom, c.Host.Getenv("GOMODCACHE"), filepath.Join(gopath, "pkg/mod")} {
		if filepath.IsAbs(dir) {
			sources = append(sources, (&url.URL{Scheme: "file", Path: filepath.Join(dir, "cache/download")}).String())
		}
	}
	proxy := "off"
	if goCommand, err := c.Host.Go(); err == nil && !c.Offline {
		ask := exec.Command(goCommand, "env", "GOPROXY")
		ask.Env = c.Host.Environ("GOTOOLCHAIN=local")
		out, _ := ask.Output() // with no answer, there is none
		proxy = cmp.Or(strings.TrimSpace(string(out)), proxy)
	}
	return strings.Join(append(sources, proxy), "|")
}

// Compile sees nothing of the user's Go settings that could change the result, so that depends on the toolchain's version alone.
func (c Compiler) Compile(ctx context.Context, p Program, a arch.Arch, output string) error {
	goCommand, err := c.Host.Go()
	if err != nil {
		return err
	}
	src := filepath.Join(c.Work, "src", string(p))
	for name, text := range p.Module() {
		path := filepath.Join(src, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
			return err
		}
	}
	cmd := exec.CommandContext(ctx, goCommand, "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w -buildid=", "-o", output)
	cmd.Dir = src
	cmd.Env = []string{
		"GOOS=linux", "GOARCH=" + string(a), "CGO_ENABLED=0",
		"GOENV=off", "GOWORK=off", "GOPROXY=" + c.moduleSources(), "GOFLAGS=-modcacherw", "GONOSUMDB=*", "GOTOOLCHAIN=local",
		"GOCACHE=" + filepath.Join(c.Work, "cache"), "GOPATH=" + filepath.Join(c.Work, "path"), "GOTMPDIR=" + c.Work,
	}
	for _, key := range []string{"HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy", "NO_PROXY", "no_proxy", "SSL_CERT_FILE", "SSL_CERT_DIR"} {
		cmd.Env = append(cmd.Env, key+"="+c.Host.Getenv(key))
	}
	if out, err := cmd.CombinedOutput(); err != nil && ctx.Err() == nil {
		return &host.LackError{
			What: fmt.Sprintf("a Go toolchain that compiles what runs inside an image (%s: %v: %s)", goCommand, err, out),
			Fix:  "install Go 1.26 or later; an initramfs that has its own /init needs none",
		}
	}
	return ctx.Err()
}
