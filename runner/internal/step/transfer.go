package step

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/google/renameio/v2"

	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/specs"
)

// Put writes a file in a running machine, and makes its folder if need be.
type Put struct {
	patient
	Path string `json:"path"`
	// Mode is nil to leave that to the guest.
	Mode *uint16 `json:"mode,omitempty"`

	// From is a file of the host. If it is zero, the file has Text.
	From specs.Input `json:"-"`
	Text string      `json:"-"`
	// Folder holds the file, as a bundle sifts the secrets out of folders.
	Folder *vm.File `json:"-"`
}

// Prepare implements [lab.Preparer].
func (p *Put) Prepare(_ context.Context, m *lab.Machine) (err error) {
	file := &tree.Node{Kind: tree.File, Perm: 0o644, Content: tree.Bytes(p.Text)}
	if !p.From.IsZero() {
		if file.Content, err = p.open(m); err != nil {
			return err
		}
	}
	folder := tree.New()
	p.Folder = vm.FolderOf("put", vm.Folder{Tree: folder, Origin: "what was put in " + path.Dir(p.Path)})
	return folder.Put(p.name(), file)
}

// name returns that of the file in its folder.
func (p *Put) name() string { return "/" + path.Base(p.Path) }

// open opens the host's file. A program stays one, unless there is a mode.
func (p *Put) open(m *lab.Machine) (tree.Content, error) {
	name := p.From.Path
	if p.From.Artifact != nil {
		name = filepath.Join(m.Out, p.From.Artifact.File())
	}
	info, err := os.Stat(name)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file; put copies one file", name)
	}
	if p.Mode == nil && info.Mode()&0o100 != 0 {
		p.Mode = new(uint16(0o755))
	}
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	m.VM.Store.Keep(f)
	return tree.OpenFile(f, tree.Stamp{})
}

// Summary implements [lab.Summarized].
func (p *Put) Summary() string { return "put " + p.Path }

// Files implements [vm.FileHolder].
func (p *Put) Files() vm.Files { return vm.Files{"folder": &p.Folder} }

// Do implements [lab.Step].
func (p *Put) Do(ctx context.Context, m *lab.Machine) error {
	content, err := p.content()
	if err != nil {
		return err
	}
	folder, file := envelope.Quote(path.Dir(p.Path)), envelope.Quote(p.Path)
	exec := fmt.Sprintf("{ [ -d %[1]s ] || mkdir -p -- %[1]s; } && cat >%[2]s", folder, file)
	if p.Mode != nil {
		exec += fmt.Sprintf(" && chmod -- %o %s", *p.Mode, file)
	}
	return transfer(ctx, m, p.Summary(), shell.Command{Exec: exec, Stdin: tree.NewReader(content), Stdout: io.Discard})
}

// content returns the file's. It is empty if a bundle has left the file out.
func (p *Put) content() (tree.Content, error) {
	folder, err := p.Folder.Tree()
	if err != nil {
		return nil, err
	}
	for _, node := range folder.All() {
		if node.Kind == tree.File {
			return node.Content, nil
		}
	}
	return tree.Bytes{}, nil
}

// Vet implements [vm.Vetted].
func (p *Put) Vet(v *vm.Vetting) { v.Require(p.Folder != nil, "file to put") }

// Get copies a file out of a running machine.
type Get struct {
	patient
	Path string `json:"path"`
	// To is the host's file. It is not in a bundle, so a replay writes nothing.
	To string `json:"-"`
}

// Summary implements [lab.Summarized].
func (g *Get) Summary() string { return "get " + g.Path }

// Do implements [lab.Step]. After a failure, To does not exist.
func (g *Get) Do(ctx context.Context, m *lab.Machine) error {
	command := shell.Command{Exec: "cat <" + envelope.Quote(g.Path), Stdout: io.Discard}
	if g.To == "" {
		return transfer(ctx, m, g.Summary(), command)
	}
	if err := os.MkdirAll(filepath.Dir(g.To), 0o777); err != nil {
		return err
	}
	if err := os.Remove(g.To); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	file, err := renameio.NewPendingFile(g.To, renameio.WithTempDir(filepath.Dir(g.To)), renameio.WithPermissions(0o666))
	if err != nil {
		return err
	}
	defer func() { _ = file.Cleanup() }() // it is a scratch file by then

	command.Stdout = file
	if err := transfer(ctx, m, g.Summary(), command); err != nil {
		return err
	}
	return file.CloseAtomicallyReplace()
}

// transfer runs a command that copies a file.
func transfer(ctx context.Context, m *lab.Machine, what string, command shell.Command) error {
	task := check.Task{Awaited: "the end of " + what, Resets: check.NoReset}
	return onSystem(ctx, m, task, func(ctx context.Context, s system) error {
		var stderr strings.Builder
		command.Stderr = &stderr
		status, err := s.Run(ctx, command)
		if err != nil || status == 0 {
			return err
		}
		return diagnose.Failf(diagnose.TransferFailed, "%s: %s", what, reply{status: status, stderr: stderr.String()}.problem())
	})
}
