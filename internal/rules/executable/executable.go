// Package executable says whether Linux could start a program in a tree.
package executable

import (
	"bytes"
	"debug/elf"
	"fmt"
	"io"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/tree"
)

// Check reports why the kernel could not start the program at name.
// The kernel itself would say only "No working init found".
func Check(t *tree.Tree, name string, a arch.Arch) error {
	const maxInterpreters = 5 // the kernel's limit
	chain := name
	for range maxInterpreters {
		next, err := interpreterOf(t, name, a)
		if err != nil {
			return fmt.Errorf("%s: %w", chain, err)
		}
		if next == "" {
			return nil
		}
		name, chain = next, fmt.Sprintf("%s needs %s", chain, next)
	}
	return fmt.Errorf("%s: too many interpreters", chain)
}

func interpreterOf(t *tree.Tree, name string, a arch.Arch) (string, error) {
	n, err := t.Resolve(name)
	switch {
	case err != nil:
		return "", fmt.Errorf("%w; a program block adds a program with all that it needs", err)
	case n.Kind != tree.File:
		return "", fmt.Errorf("it is a %s", n.Kind)
	case n.Perm&0o111 == 0:
		return "", fmt.Errorf(`its mode is %04o; set mode = "0755"`, n.Perm)
	}
	head, err := tree.ReadHead(n.Content, 256)
	if err != nil {
		return "", err
	}
	if line, isScript := bytes.CutPrefix(head, []byte("#!")); isScript {
		first, _, _ := strings.Cut(string(line), "\n")
		if words := strings.Fields(first); len(words) > 0 && !strings.HasSuffix(first, "\r") {
			return words[0], nil
		}
		return "", fmt.Errorf("its first line, %q, names no program; save it with LF line endings", "#!"+first)
	}

	f, err := elf.NewFile(tree.NewReader(n.Content))
	if err != nil {
		return "", fmt.Errorf("it is not an ELF program, and starts with %q where a script has #! and its interpreter", head[:min(len(head), 8)])
	}
	if want := arch.NamesOf(a).ELF; f.Machine != want && (a != arch.AMD64 || f.Machine != elf.EM_386) {
		return "", fmt.Errorf("it is for %s, and the image is for %s", f.Machine, want)
	}
	return Interpreter(f)
}

// Interpreter returns the dynamic loader that f names, or "" if it is static.
func Interpreter(f *elf.File) (string, error) {
	for _, p := range f.Progs {
		if p.Type == elf.PT_INTERP {
			name, err := io.ReadAll(io.LimitReader(p.Open(), 4096))
			return strings.TrimRight(string(name), "\x00"), err
		}
	}
	return "", nil
}
