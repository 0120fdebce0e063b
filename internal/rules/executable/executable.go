// Package executable says whether Linux could start a program in a tree.
package executable

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Fault is a reason why the kernel could not start a program.
type Fault struct {
	// Chain leads from the program to the file that is at fault, such as "/init needs /bin/sh".
	Chain string
	Cause error
	// Advice is "", or says how a spec can mend it.
	Advice string
}

// Reason describes the fault without the advice.
func (f *Fault) Reason() string { return fmt.Sprintf("%s: %v", f.Chain, f.Cause) }

func (f *Fault) Error() string {
	if f.Advice == "" {
		return f.Reason()
	}
	return f.Reason() + "; " + f.Advice
}

func (f *Fault) Unwrap() error { return f.Cause }

// Check reports why the kernel could not start the program at name. The kernel itself would say only "No working init found".
// An error that is no Fault means that a file could not be read.
func Check(t *tree.Tree, name string, a arch.Arch) error {
	const maxInterpreters = 5 // the kernel's limit
	chain := name
	for range maxInterpreters {
		next, err := interpreterOf(t, name, a)
		if fault, isFault := errors.AsType[*Fault](err); isFault {
			fault.Chain = chain
			return fault
		}
		if err != nil {
			return fmt.Errorf("%s: %w", chain, err)
		}
		if next == "" {
			return nil
		}
		name, chain = next, fmt.Sprintf("%s needs %s", chain, next)
	}
	return &Fault{Chain: chain, Cause: errors.New("too many interpreters")}
}

// narrowMachines has the 32-bit programs that each architecture's kernel can also run.
var narrowMachines = map[arch.Arch]elf.Machine{arch.AMD64: elf.EM_386, arch.ARM64: elf.EM_ARM}

func interpreterOf(t *tree.Tree, name string, a arch.Arch) (string, error) {
	const headSize = 256 // all that the kernel reads of a script
	n, err := t.Resolve(name)
	switch {
	case err != nil:
		return "", &Fault{Cause: err, Advice: "a program block adds a program with all that it needs"}
	case n.Kind != tree.File:
		return "", &Fault{Cause: fmt.Errorf("it is a %s", n.Kind)}
	case n.Perm&0o111 == 0:
		return "", &Fault{Cause: fmt.Errorf("its mode is %04o", n.Perm), Advice: `set mode = "0755"`}
	}
	head, err := tree.ReadHead(n.Content, headSize)
	if err != nil {
		return "", err
	}
	if line, isScript := bytes.CutPrefix(head, []byte("#!")); isScript {
		first, _, _ := strings.Cut(string(line), "\n")
		if words := strings.Fields(first); len(words) > 0 && !strings.HasSuffix(first, "\r") {
			return words[0], nil
		}
		return "", &Fault{Cause: fmt.Errorf("its first line, %q, names no program", "#!"+first), Advice: "save it with LF line endings"}
	}

	watched := &watchedReader{ReaderAt: tree.NewReader(n.Content)}
	f, err := elf.NewFile(watched)
	if watched.err != nil {
		return "", watched.err
	}
	if err != nil {
		const format = "it is not an ELF program, and starts with %q where a script has #! and its interpreter"
		return "", &Fault{Cause: fmt.Errorf(format, head[:min(len(head), 8)])}
	}
	if want := arch.NamesOf(a).ELF; f.Machine != want && f.Machine != narrowMachines[a] {
		return "", &Fault{Cause: fmt.Errorf("it is for %s, and the image is for %s", f.Machine, want)}
	}
	return Interpreter(f)
}

// A watchedReader notes a read that fails, which debug/elf does not tell from a file that is malformed.
type watchedReader struct {
	io.ReaderAt
	err error
}

func (r *watchedReader) ReadAt(p []byte, off int64) (int, error) {
	n, err := r.ReaderAt.ReadAt(p, off)
	if err != nil && !errors.Is(err, io.EOF) {
		r.err = err
	}
	return n, err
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
