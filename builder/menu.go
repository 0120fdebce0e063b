package builder

import (
	"context"
	"fmt"
	"path"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/initrd"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// payloadDir holds the kernels, initrds and programs that entries start.
const payloadDir = "/payload"

// installMenu puts the loader on esp, and the entries with their payloads on boot, which may be the same tree.
func (b *build) installMenu(ctx context.Context, m *specs.Menu, esp, boot *tree.Tree, record *manifest.Artifact) error {
	from := m.LoaderFile
	if from.IsZero() {
		var err error
		if from.Path, err = b.host.SystemdBoot(b.spec.Image.Arch); err != nil {
			return err
		}
	}
	loader, err := b.input(ctx, from)
	if err != nil {
		return err
	}
	origin := m.Pos.String()
	if err := putNew(esp, bls.FallbackPath(b.spec.Image.Arch), loader.Content, origin); err != nil {
		return err
	}
	// The user's own loader.conf stands, unless the block has something to say.
	if _, err := esp.Lookup(bls.LoaderConfPath); err != nil || m.Default != "" || m.Timeout != 0 {
		if err := putNew(esp, bls.LoaderConfPath, tree.Bytes(bls.LoaderConf(m.Default, m.Timeout)), origin); err != nil {
			return err
		}
	}
	if !boot.IsDir(bls.EntriesDir) {
		if err := boot.Put(bls.SrelPath, tree.NewFile(tree.Bytes(bls.Srel), origin)); err != nil {
			return err
		}
	}
	w := entryWriter{build: b, tree: boot, record: record, placed: map[payload]string{}, taken: map[string]bool{}}
	for _, e := range m.Entries {
		if err := w.write(ctx, e); err != nil {
			return blame(&e.Block, err)
		}
	}
	if !boot.IsDir(bls.EntriesDir) && !boot.IsDir("/EFI/Linux") {
		record.Findings = append(record.Findings, "the boot block has no entry, so the loader has nothing to start")
	}
	return nil
}

// putNew refuses to replace a file that the user put there.
func putNew(t *tree.Tree, name string, c tree.Content, origin string) error {
	if old, err := t.Lookup(name); err == nil {
		return fmt.Errorf("%s comes from both %s and %s", name, old.Origin, origin)
	}
	return t.Put(name, tree.NewFile(c, origin))
}

// A payload is a file that entries share.
type payload struct {
	kernel *specs.Kernel
	input  specs.Input
	size   int64
}

type entryWriter struct {
	*build
	tree   *tree.Tree
	record *manifest.Artifact
	placed map[payload]string
	taken  map[string]bool // in lower case
}

func (w *entryWriter) write(ctx context.Context, e *specs.Entry) error {
	options, err := w.cmdline(ctx, e.Cmdline)
	if err != nil {
		return err
	}
	entry := bls.Entry{ID: e.Name, Tries: e.Tries, Title: e.Title, Version: e.Version, SortKey: e.SortKey, Options: []string{options}}
	described := manifest.Entry{ID: e.Name, Path: entry.Path()}
	if e.Kernel != nil {
		k, err := w.kernel(ctx, e.Kernel)
		if err != nil {
			return err
		}
		described.KernelVersion = k.Version
		if entry.Linux, err = w.place(payload{kernel: e.Kernel}, e.Kernel.Name+".vmlinuz", k.Image, e); err != nil {
			return err
		}
	} else {
		f, err := w.input(ctx, e.EFI)
		if err != nil {
			return err
		}
		if entry.EFI, err = w.place(payload{input: e.EFI}, f.Name, f.Content, e); err != nil {
			return err
		}
	}
	for i := range e.Initrds {
		name, err := w.placeInitrd(ctx, e, i, &described)
		if err != nil {
			return err
		}
		entry.Initrds = append(entry.Initrds, name)
	}
	w.record.Entries = append(w.record.Entries, described)
	return putNew(w.tree, entry.Path(), tree.Bytes(entry.Text()), e.Pos.String())
}

func (w *entryWriter) placeInitrd(ctx context.Context, e *specs.Entry, i int, described *manifest.Entry) (string, error) {
	in := e.Initrds[i]
	f, err := w.input(ctx, in)
	if err != nil {
		return "", err
	}
	content := f.Content
	head, err := tree.ReadHead(content, initrd.HeadSize)
	if err != nil {
		return "", err
	}
	if err := initrd.CheckHead(head); err != nil {
		w.record.Findings = append(w.record.Findings, fmt.Sprintf("entry %q has the initrd %s: %v", e.Name, filepath.Base(f.Name), err))
	}
	unpacked := content.Size()
	if p := w.products[in.Artifact].value; p != nil {
		unpacked = p.record.UnpackedSize
		if built := p.record.KernelVersion; built != "" && described.KernelVersion != "" && built != described.KernelVersion {
			return "", fmt.Errorf("%s has modules of kernel %s, and the entry starts %s", in, built, described.KernelVersion)
		}
	}
	described.InitrdMemory += content.Size() + unpacked
	// Older loaders join initrds as they are, and the kernel would miss the start of the next.
	if i < len(e.Initrds)-1 {
		content = layout.Padded(content, bytesize.RoundUp(content.Size(), initrd.Alignment))
	}
	return w.place(payload{input: in, size: content.Size()}, f.Name, content, e)
}

var unsafeInPayload = regexp.MustCompile(`[^A-Za-z0-9_.+-]|\.$`)

// place returns a payload's path, and adds it if no entry before has.
func (w *entryWriter) place(p payload, name string, c tree.Content, e *specs.Entry) (string, error) {
	if placed, ok := w.placed[p]; ok {
		return placed, nil
	}
	base := unsafeInPayload.ReplaceAllString(filepath.Base(name), "_")
	name = base
	for n := 2; w.taken[strings.ToLower(name)]; n++ {
		name = fmt.Sprintf("%d-%s", n, base)
	}
	w.taken[strings.ToLower(name)] = true
	w.placed[p] = path.Join(payloadDir, name)
	return w.placed[p], putNew(w.tree, w.placed[p], c, e.Pos.String())
}

// checkFallback describes an ESP that has EFI programs but none that firmware would start by itself.
func checkFallback(esp *tree.Tree, a arch.Arch) string {
	if esp == nil {
		return ""
	}
	want, nearest := bls.FallbackPath(a), ""
	for name := range esp.All() {
		switch upper := strings.ToUpper(name); {
		case upper == want:
			return ""
		case strings.HasSuffix(upper, ".EFI") && (nearest == "" || path.Dir(upper) == path.Dir(want)):
			nearest = name
		}
	}
	if nearest == "" {
		return ""
	}
	return fmt.Sprintf("has %s; the firmware looks for %s", nearest[1:], want[1:])
}
