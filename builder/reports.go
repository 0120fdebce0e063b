package builder

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/bootproof/bootproof/builder/internal/sbom"
	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// The files that describe the artifacts, on request.
const (
	checksumsFile = "SHA256SUMS"
	sbomFile      = "sbom.spdx.json"
)

// writeReports stages the files that describe the artifacts, the manifest last, and returns that.
func (b *build) writeReports(ctx context.Context, artifacts []*artifact) (*manifest.Manifest, error) {
	m := b.manifest()
	reports, err := b.reports(ctx, artifacts)
	if err != nil {
		return nil, err
	}
	for _, name := range []string{sbomFile, checksumsFile} {
		switch text, wanted := reports[name]; {
		case wanted:
			if err := b.out.stageText(name, text); err != nil {
				return nil, err
			}
		case !slices.Contains(b.out.earlier.Reports, name) || b.out.isForeign(name):
			continue
		case len(b.out.staged) > 0:
			b.out.obsolete = append(b.out.obsolete, name) // it would describe other bytes
			continue
		}
		m.Reports = append(m.Reports, name)
	}
	text, err := json.MarshalIndent(m, "", "  ")
	if err != nil {
		return nil, err
	}
	return m, b.out.stageText(manifest.FileName, append(text, '\n'))
}

func (b *build) reports(ctx context.Context, artifacts []*artifact) (reports map[string][]byte, err error) {
	if !b.SBOM && !b.Checksums {
		return nil, nil
	}
	var described []sbom.Artifact
	var sums []byte
	add := func(name string, c tree.Content) (string, error) {
		sum, err := b.sources.SHA256(ctx, source.File{Name: name, Content: c})
		sums = fmt.Appendf(sums, "%s  %s\n", sum, name)
		return sum, err
	}
	for _, p := range artifacts {
		sum, err := add(p.record.File, p.image)
		if err != nil {
			return nil, err
		}
		described = append(described, sbom.Artifact{Component: sbom.Component{Name: p.record.File, SHA256: sum}, Parts: p.parts})
	}
	reports = map[string][]byte{}
	if b.SBOM {
		if reports[sbomFile], err = sbom.Document(b.spec.Image.Seed, b.spec.Image.Epoch, described); err == nil {
			_, err = add(sbomFile, tree.Bytes(reports[sbomFile]))
		}
	}
	if b.Checksums {
		reports[checksumsFile] = sums
	}
	return reports, err
}

// manifest also lists what earlier builds left of the spec's other artifacts.
func (b *build) manifest() *manifest.Manifest {
	image := b.spec.Image
	m := &manifest.Manifest{
		FormatVersion: manifest.FormatVersion, Arch: string(image.Arch), Seed: image.Seed, Epoch: image.Epoch.Unix(),
		Artifacts: []manifest.Artifact{},
	}
	earlier := b.out.earlier
	related := earlier.Arch == m.Arch && earlier.Seed == m.Seed && earlier.Epoch == m.Epoch
	for _, a := range b.spec.Artifacts {
		if p := b.artifacts[a].value; p != nil {
			m.Artifacts = append(m.Artifacts, p.record)
		} else if record, ok := manifest.Find(earlier, a.File()); ok && related && b.stillDescribes(record) {
			m.Artifacts = append(m.Artifacts, record)
		}
	}
	return m
}

// stillDescribes reports whether an earlier record will be true after this build. That of a form is not, once its disk changes.
func (b *build) stillDescribes(record manifest.Artifact) bool {
	info, err := os.Stat(b.out.path(record.File))
	if err != nil || info.Size() != record.Size {
		return false
	}
	return record.Of == "" || !b.out.changes(record.Of)
}

// nameOf names an input in a way that does not depend on where the project is.
func (b *build) nameOf(in specs.Input) string {
	if in.Path == "" {
		return in.String()
	}
	if name, err := filepath.Rel(b.spec.Dir, in.Path); err == nil && filepath.IsLocal(name) {
		return name
	}
	return filepath.Base(in.Path)
}

// noteFile adds a file to the SBOM.
func (b *build) noteFile(ctx context.Context, in specs.Input, f source.File) error {
	if !b.SBOM {
		return nil
	}
	sum, err := b.sources.SHA256(ctx, f)
	if err != nil {
		return err
	}
	c := sbom.Component{Name: b.nameOf(in), SHA256: sum}
	if in.URL != "" {
		c.Name, c.Location = filepath.Base(c.Name), c.Name
	}
	b.parts = append(b.parts, c)
	return nil
}

// noteFolder adds a folder of the host to the SBOM.
func (b *build) noteFolder(in specs.Input) {
	if b.SBOM {
		b.parts = append(b.parts, sbom.Component{Name: b.nameOf(in) + "/"})
	}
}

// notePackage adds to the SBOM an archive whose files are used, if it is a Debian package.
func (b *build) notePackage(ctx context.Context, f source.File) error {
	if !b.SBOM {
		return nil
	}
	control, err := b.sources.Control(ctx, f)
	if control == nil || err != nil {
		return err
	}
	text, err := tree.ReadAll(control)
	b.parts = append(b.parts, sbom.Packages(string(text), "")...)
	return err
}

// noteInstalled adds to the SBOM the packages of a tree that goes into an artifact.
func (b *build) noteInstalled(t *tree.Tree) error {
	if !b.SBOM {
		return nil
	}
	packages, err := sbom.Installed(t)
	b.parts = append(b.parts, packages...)
	return err
}

// notePart adds to the SBOM the packages that have files in a part of a tree, which may go into an artifact without dpkg's database.
func (b *build) notePart(t *tree.Tree, part *tree.Node) error {
	if !b.SBOM {
		return nil
	}
	packages, err := sbom.InstalledIn(t, part)
	b.parts = append(b.parts, packages...)
	return err
}
