package builder

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"regexp"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/format/initrd"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// payloadDir holds the kernels, initrds and programs that entries start, unless $BOOT is shared.
const payloadDir = "/payload"

// A payload is a file that entries share.
type payload struct {
	kernel *specs.Kernel
	input  specs.Input
	size   int64
	dir    string
}

func (w *menuWriter) writeEntry(ctx context.Context, e *specs.Entry) (err error) {
	entry := &bls.Entry{
		File: bls.FileFor(e.Name, e.Tries, e.Unified), Title: cmp.Or(e.Title, e.Name), Version: e.Version, SortKey: e.SortKey,
		MachineID: e.MachineID, Architecture: e.Architecture, UKIURL: e.UKIURL,
	}
	if e.Profile != nil {
		entry.Profile = strconv.Itoa(*e.Profile)
	}
	described := manifest.Entry{ID: e.Name, Path: entry.File}
	var file tree.Content
	if e.Unified {
		file, entry, err = w.unifiedEntry(ctx, e, entry.File)
	} else if err = w.placePayloads(ctx, e, entry, &described); err == nil {
		entry.Options, err = w.cmdline(ctx, e.Cmdline)
		file = tree.Bytes(entry.Text())
	}
	if err != nil {
		return err
	}
	if p := w.artifacts[e.UKI.Artifact].value; p != nil {
		described.KernelVersion, described.InitrdMemory = p.record.KernelVersion, p.record.UnpackedSize
	}
	w.entries, w.record.Entries = append(w.entries, entry), append(w.record.Entries, described)
	return putNew(w.boot.tree, entry.File, file, e.Pos)
}

func (w *menuWriter) signedInput(ctx context.Context, in specs.Input) (source.File, error) {
	f, err := w.input(ctx, in)
	if err != nil {
		return f, err
	}
	return w.sign(w.SecureBoot, f)
}

func (w *menuWriter) unifiedEntry(ctx context.Context, e *specs.Entry, name string) (tree.Content, *bls.Entry, error) {
	f, err := w.signedInput(ctx, e.UKI)
	if err != nil {
		return nil, nil, err
	}
	if program, err := pe.Read(f); err == nil {
		if entry := bls.ParseUKI(name, program.Text(".osrel"), program.Text(".cmdline")); entry != nil {
			return f.Content, entry, nil
		}
	}
	return nil, nil, fmt.Errorf("%s is not a unified kernel image with a name in its .osrel; give the entry a title", f.Name)
}

func (w *menuWriter) placePayloads(ctx context.Context, e *specs.Entry, entry *bls.Entry, described *manifest.Entry) error {
	if err := w.placeProgram(ctx, e, entry, described); err != nil {
		return err
	}
	initrds, memory, err := w.initrds(ctx, e.Initrds, described.KernelVersion)
	described.InitrdMemory = memory
	w.warnOfHiddenMicrocode(&e.Block, initrds)
	place := func(in specs.Input, f source.File) string {
		name, placeErr := w.place(payload{input: in, size: f.Size(), dir: w.dirOf(e, described)}, f, e)
		err = cmp.Or(err, placeErr)
		return name
	}
	for i, f := range initrds {
		entry.Initrds = append(entry.Initrds, place(e.Initrds[i], f))
	}
	placeAll := func(inputs ...specs.Input) (names []string) {
		for _, in := range inputs {
			if in.IsZero() || err != nil {
				continue
			}
			var f source.File
			if f, err = w.input(ctx, in); err == nil {
				names = append(names, place(in, f))
			}
		}
		return names
	}
	entry.Devicetree, entry.Overlays, entry.Extra = strings.Join(placeAll(e.Devicetree), ""), strings.Join(placeAll(e.Overlays...), " "), placeAll(e.Extra...)
	return err
}

func (w *menuWriter) placeProgram(ctx context.Context, e *specs.Entry, entry *bls.Entry, described *manifest.Entry) (err error) {
	key, in := &entry.EFI, cmp.Or(e.EFI, e.UKI)
	var f source.File
	switch {
	case e.Kernel != nil:
		k, err := w.kernel(ctx, e.Kernel)
		if err != nil {
			return err
		}
		key, described.KernelVersion = &entry.Linux, k.Version
		if f, err = w.sign(w.SecureBoot, source.File{Name: e.Kernel.Name + ".vmlinuz", Content: k.Image}); err != nil {
			return err
		}
	case in.IsZero():
		return nil
	default:
		// A loader that does not know the key for a UKI starts one as any other program.
		if !e.UKI.IsZero() && (w.rules.KnowsUKIKeys() || e.Profile != nil) {
			key = &entry.UKI
		}
		if f, err = w.signedInput(ctx, in); err != nil {
			return err
		}
	}
	*key, err = w.place(payload{kernel: e.Kernel, input: in, dir: w.dirOf(e, described)}, f, e)
	return err
}

// initrds returns archives that can be joined, and the memory that they take while the kernel unpacks them, as far as that is known.
func (b *build) initrds(ctx context.Context, inputs []specs.Input, kernelVersion string) (files []source.File, memory int64, err error) {
	for i, in := range inputs {
		f, err := b.input(ctx, in)
		if err != nil {
			return nil, 0, err
		}
		unpacked := f.Size()
		if p := b.artifacts[in.Artifact].value; p != nil {
			unpacked = p.record.UnpackedSize
			if built := p.record.KernelVersion; built != "" && kernelVersion != "" && built != kernelVersion {
				return nil, 0, fmt.Errorf("%s has modules of kernel %s, and the kernel is %s", in, built, kernelVersion)
			}
		}
		// Older loaders join initrds as they are, and the kernel would miss the start of the next.
		memory += f.Size() + unpacked
		if i < len(inputs)-1 {
			f.Content = layout.Padded(f.Content, initrd.PaddedSize(f.Content))
		}
		files = append(files, f)
	}
	return files, memory, nil
}

var unsafeInPayload = regexp.MustCompile(`[^A-Za-z0-9_.+-]|\.$`)

// dirOf returns the folder for an entry's files. On a shared $BOOT that is /SYSTEM/VERSION, as the Boot Loader Specification recommends.
func (w *menuWriter) dirOf(e *specs.Entry, described *manifest.Entry) string {
	if !w.Shared {
		return payloadDir
	}
	system := cmp.Or(e.MachineID, e.Name)
	if strings.EqualFold(system, "EFI") || strings.EqualFold(system, "loader") {
		system += "-files" // those two folders are everyone's
	}
	version := cmp.Or(e.Version, described.KernelVersion)
	return path.Join("/", unsafeInPayload.ReplaceAllString(system, "_"), unsafeInPayload.ReplaceAllString(version, "_"))
}

// place returns a payload's path, and adds it if no entry before has.
func (w *menuWriter) place(p payload, f source.File, e *specs.Entry) (string, error) {
	if placed, ok := w.placed[p]; ok {
		return placed, nil
	}
	base := unsafeInPayload.ReplaceAllString(path.Base(f.Name), "_")
	name := path.Join(p.dir, base)
	for n := 2; w.taken[strings.ToLower(name)]; n++ {
		name = path.Join(p.dir, fmt.Sprintf("%d-%s", n, base))
	}
	w.taken[strings.ToLower(name)] = true
	w.placed[p] = name
	return name, putNew(w.boot.tree, name, f.Content, e.Pos)
}
