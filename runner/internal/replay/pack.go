package replay

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/format/erofs"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/secret"
	"github.com/bootproof/bootproof/internal/tagged"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/runner/internal/bundle"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/runner/internal/step"
)

// A Failed test is what a bundle is made of, beside its lab.
type Failed struct {
	// Result is the JSON of its result, whose failure has a Fault and a Message.
	Result  json.RawMessage
	Fault   diagnose.Fault
	Message string
	// Log is nil if none was kept.
	Log []byte
	// MachineLogs are those of a test's several machines, by their names.
	MachineLogs map[string][]byte
}

// A Packer makes the bundle of a lab.
type Packer struct {
	Lab *lab.Lab
	// copied are the folders that CopyFolders has read.
	copied map[*vm.File]packedFile
}

// A packedFile is a file as a bundle has it, and the parts of it that were left out.
type packedFile struct {
	content tree.Content
	omitted []string
}

// HasSteps reports whether anything was asked of a machine. Without that there is nothing to replay.
func (p *Packer) HasSteps() bool {
	return slices.ContainsFunc(p.Lab.Tapes(), func(t *lab.Tape) bool { return len(t.Entries) > 0 })
}

// Write writes the bundle, with no secret in it.
func (p *Packer) Write(ctx context.Context, w io.Writer, failed Failed) error {
	machines, entries := leadUpTo(p.Lab.Tapes(), failed)
	b := &packing{Packer: p, secrets: p.Lab.Secrets(), names: map[*vm.File]string{}, files: map[string]tree.Content{}}
	b.withholder = secret.NewWithholder(p.Lab.Passwords.All())
	b.doc.Result = b.secrets.WithFragments().MaskJSON(failed.Result)
	if failed.Log != nil {
		b.files["serial.log"] = tree.Bytes(b.secrets.Mask(failed.Log))
	}
	for name, log := range failed.MachineLogs {
		b.files["serial-"+url.QueryEscape(name)+".log"] = tree.Bytes(b.secrets.Mask(log))
	}

	withFirst := slices.ContainsFunc(entries, func(e *lab.Entry) bool { return step.NeedsFirstImages(e.Step) })
	for _, m := range machines {
		if err := b.addMachine(m, withFirst); err != nil {
			return err
		}
	}
	for _, e := range entries {
		if err := b.addStep(slices.Index(machines, e.Machine), e); err != nil {
			return err
		}
	}
	if err := b.noteSecrets(entries); err != nil {
		return err
	}
	b.doc.Secrets.Names = b.withholder.Names()
	b.doc.Omitted = slices.Compact(slices.Sorted(slices.Values(b.doc.Omitted)))

	test, err := json.Marshal(b.doc)
	if err != nil {
		return err
	}
	return bundle.Write(ctx, w, bundle.Test{Version: formatVersion, JSON: b.secrets.MaskJSON(test)}, b.files)
}

// leadUpTo returns the steps that end with the one that failed a test, and the machines on their tape.
// If a script failed in a command of its own, that is the last tape that has any steps.
func leadUpTo(tapes []*lab.Tape, failed Failed) ([]*lab.Origin, []*lab.Entry) {
	sameFault := func(e *lab.Entry) bool { return e.Fault == failed.Fault }
	sameMessage := func(e *lab.Entry) bool { return sameFault(e) && strings.Contains(failed.Message, e.Message) }
	anyStep := func(*lab.Entry) bool { return true }

	for _, isLast := range []func(*lab.Entry) bool{sameMessage, sameFault, anyStep} {
		for _, t := range slices.Backward(tapes) {
			for i, e := range slices.Backward(t.Entries) {
				if isLast(e) {
					return t.Machines, t.Entries[:i+1]
				}
			}
		}
	}
	return nil, nil
}

// A packing is a bundle that is being put together.
type packing struct {
	*Packer
	secrets bundle.Secrets
	doc     document
	names   map[*vm.File]string
	files   map[string]tree.Content

	withholder *secret.Withholder
}

// addMachine leaves out what the drives held at first, unless withFirst is set. After a power cut, that is a second image.
func (b *packing) addMachine(m *lab.Origin, withFirst bool) error {
	record := machineRecord{Board: m.Board, Host: hostOf(*m)}
	for _, d := range m.Devices {
		if drive, ok := d.(*device.Drive); ok && drive.First != nil && !withFirst {
			lighter := *drive
			lighter.First = drive.Image
			d = &lighter
		}
		stored, err := pack(b, device.Kinds(), d)
		if err != nil {
			return err
		}
		record.Devices = append(record.Devices, stored)
	}
	b.doc.Machines = append(b.doc.Machines, record)
	return nil
}

func (b *packing) addStep(machine int, e *lab.Entry) error {
	stored, err := pack(b, step.Kinds, e.Step)
	came := outcome{Timeout: seconds(e.Timeout), Fault: e.Fault, Quiet: seconds(e.Quiet), Output: e.Output, Bystander: e.Bystander}
	b.doc.Steps = append(b.doc.Steps, stepRecord{Machine: machine, part: stored, outcome: came})
	return err
}

// noteSecrets has the document say what masking is about to do to its machines and steps.
func (b *packing) noteSecrets(entries []*lab.Entry) error {
	var assertions []json.Marshaler
	for _, e := range entries {
		if s, ok := e.Step.(step.Asserter); ok {
			assertions = append(assertions, s.Assertions())
		}
	}
	asserted, err := json.Marshal(assertions)
	if err != nil {
		return err
	}
	b.doc.Masked = b.secrets.FingerprintsIn(asserted)

	played, err := json.Marshal(document{Machines: b.doc.Machines, Steps: b.doc.Steps})
	if !bytes.Equal(played, b.secrets.MaskJSON(played)) {
		b.doc.Omitted = append(b.doc.Omitted, "the secrets in its steps and variables, which are masked with x")
	}
	return err
}

// pack returns the stored form of a device or a step, and adds its files to the bundle.
func pack[T any](b *packing, kinds tagged.Table[T], v T) (stored part, err error) {
	if stored.Is, err = kinds.Encode(v); err != nil {
		return stored, err
	}
	editValue(stored.Is, b.withholder.Withhold)
	stored.Files = map[string]string{}
	files := filesOf(v)
	for _, role := range slices.Sorted(maps.Keys(files)) {
		if f := *files[role]; f != nil {
			if stored.Files[role], err = b.addFile(f); err != nil {
				return stored, err
			}
		}
	}
	return stored, nil
}

func filesOf[T any](v T) vm.Files {
	if holder, ok := any(v).(vm.FileHolder); ok {
		return holder.Files()
	}
	return nil
}

// addFile returns the name that a file has in the bundle.
func (b *packing) addFile(f *vm.File) (string, error) {
	if name, ok := b.names[f]; ok {
		return name, nil
	}
	withheld, err := b.withholdIn(f)
	if err != nil {
		return "", err
	}
	packed, err := b.read(withheld, b.secrets)
	if err != nil {
		return "", err
	}
	name := f.Name
	for n := 2; b.files[name] != nil; n++ {
		name = fmt.Sprint(f.Name, ".", n)
	}
	if withheld != f {
		b.doc.Secrets.Folders = append(b.doc.Secrets.Folders, name)
	}
	b.names[f], b.files[name] = name, packed.content
	b.doc.Omitted = append(b.doc.Omitted, packed.omitted...)
	return name, nil
}

// read returns a file's content. A folder becomes an erofs image, with no secret in it.
func (p *Packer) read(f *vm.File, secrets bundle.Secrets) (packed packedFile, err error) {
	if copied, ok := p.copied[f]; ok {
		return copied, nil
	}
	folder := f.Folder()
	if folder == nil {
		packed.content, err = f.Content()
		return packed, err
	}
	sifted, omitted, err := secrets.Sift(folder.Tree)
	if err != nil {
		return packed, err
	}
	for _, path := range omitted {
		packed.omitted = append(packed.omitted, fmt.Sprintf("of %s, %s", folder.Origin, path))
	}
	packed.content, err = erofs.Plan(sifted, erofs.Options{Time: time.Unix(0, 0)})
	return packed, err
}

// CopyFolders reads now what a bundle would take from the folders of guests, into files that the store holds.
// A folder that cannot be copied is left to be read later.
func (p *Packer) CopyFolders(h host.Host, store *vm.Store) {
	if p.copied == nil {
		p.copied = map[*vm.File]packedFile{}
	}
	for _, t := range p.Lab.Tapes() {
		for _, e := range t.Entries {
			if brought, ok := e.Step.(*step.BringFolders); ok {
				for _, folder := range brought.Folders {
					p.copyFolder(h, store, folder.Content)
				}
			}
		}
	}
}

func (p *Packer) copyFolder(h host.Host, store *vm.Store, f *vm.File) {
	if f == nil {
		return
	}
	packed, err := p.read(f, p.Lab.Secrets())
	if err != nil {
		return
	}
	copied, err := vm.Scratch(h, packed.content)
	if err != nil {
		return
	}
	store.Keep(copied)
	if packed.content, err = tree.OpenFile(copied, tree.Stamp{}); err == nil {
		p.copied[f] = packed
	}
}
