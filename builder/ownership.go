package builder

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/sbom"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/userfile"
)

// A build replaces only the files that bootproof wrote. The manifest lists most of them. The ledger has
// the rest: the outputs of other specs, stale forms of a disk, and the files of a commit that was cut short.
const (
	ledgerFile    = ".bootproof-outputs"
	ledgerVersion = 1
)

type ledger struct {
	FormatVersion int         `json:"format_version"`
	Files         []knownFile `json:"files"`
}

// A knownFile is one that a build has written.
type knownFile struct {
	Name string `json:"name"`
	Size int64  `json:"size"`
}

// loadHistory finds out what earlier builds wrote to the folder.
func (o *output) loadHistory() {
	var l ledger
	if json.Unmarshal(o.readSmall(ledgerFile), &l) == nil && l.FormatVersion == ledgerVersion {
		o.known = l.Files
	}
	o.earlier = &manifest.Manifest{}
	if text := o.readSmall(manifest.FileName); manifest.IsOne(text) {
		o.hasManifest = true
		if m, err := manifest.Parse(text); err == nil {
			o.earlier = m
		}
	}
	for _, a := range o.earlier.Artifacts {
		o.known = append(o.known, knownFile{a.File, a.Size})
	}
}

// readSmall returns the content of a regular file in the folder, or nil.
func (o *output) readSmall(name string) []byte {
	info, err := os.Stat(o.path(name))
	if err != nil || !info.Mode().IsRegular() {
		return nil
	}
	content, _ := userfile.ReadAll(o.path(name), limits.InMemory) // one that cannot be read is taken for the user's
	return content
}

// isForeign reports whether the folder has a file of that name which bootproof is not known to have written.
func (o *output) isForeign(name string) bool {
	info, err := os.Lstat(o.path(name))
	switch {
	case err != nil:
		return false
	case !info.Mode().IsRegular():
		return true
	case info.Size() == 0:
		return false // there is nothing to lose
	case name == manifest.FileName:
		return !o.hasManifest
	case name == sbomFile:
		return !slices.Contains(o.earlier.Reports, name) || !sbom.IsUnedited(o.readSmall(name))
	case name == checksumsFile:
		return !slices.Contains(o.earlier.Reports, name) || !o.listsOnlyOutputs(string(o.readSmall(name)))
	}
	return !slices.Contains(o.known, knownFile{name, info.Size()}) && o.cache.Recall(o.path(name)) == nil
}

// listsOnlyOutputs tells the SHA256SUMS of a build from one that the user has since signed or added to.
func (o *output) listsOnlyOutputs(sums string) bool {
	for line := range strings.Lines(sums) {
		_, name, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "  ")
		isOutput := slices.ContainsFunc(o.known, func(f knownFile) bool { return f.Name == name })
		if !isOutput && name != sbomFile {
			return false
		}
	}
	return true
}

// filesInTheWay returns the user's files that the staged ones would replace, which are to be set aside.
// That is only for a folder that builds have used, where such a file may be an output of which an
// earlier release lost track. In any other, and for a manifest of some other program, it is an error.
func (o *output) filesInTheWay() (paths []string, err error) {
	isOutputFolder := o.hasManifest || len(o.known) > 0
	for _, s := range o.staged {
		if !o.isForeign(s.name) || sameContent(s.path, s.final) {
			continue
		}
		if !isOutputFolder || s.name == manifest.FileName && !isLink(s.final) {
			const fix = "move it, or choose another output folder"
			return nil, fmt.Errorf("%s is in the way, and no build is known to have written it; %s", s.final, fix)
		}
		paths = append(paths, s.final)
	}
	return paths, nil
}

func isLink(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.Mode()&fs.ModeSymlink != 0
}

// sameContent reports whether two paths are regular files with the same bytes.
func sameContent(a, b string) bool {
	var contents []tree.Content
	for _, path := range []string{a, b} {
		info, err := os.Lstat(path)
		if err != nil || !info.Mode().IsRegular() {
			return false
		}
		contents = append(contents, &tree.HostFile{Path: path, Length: info.Size(), Modified: info.ModTime().UnixNano()})
	}
	if contents[0].Size() != contents[1].Size() {
		return false
	}
	at, err := tree.Mismatch(contents[0], contents[1])
	return err == nil && at < 0
}

// recordStaged puts the staged files in the ledger, so that a build which is killed while it renames them leaves none unknown.
func (o *output) recordStaged() error {
	for _, s := range o.staged {
		info, err := os.Stat(s.path)
		if err != nil {
			return err
		}
		o.known = append(o.known, knownFile{s.name, info.Size()})
	}
	return o.writeLedger(o.known)
}

// recordUnlisted leaves in the ledger the outputs that still exist and that the manifest does not list.
func (o *output) recordUnlisted(m *manifest.Manifest) error {
	done := map[string]bool{manifest.FileName: true, checksumsFile: true, sbomFile: true}
	for _, a := range m.Artifacts {
		done[a.File] = true
	}
	var unlisted []knownFile
	for _, f := range o.known {
		if info, err := os.Lstat(o.path(f.Name)); err == nil && info.Size() == f.Size && !done[f.Name] {
			unlisted = append(unlisted, f)
			done[f.Name] = true
		}
	}
	return o.writeLedger(unlisted)
}

func (o *output) writeLedger(files []knownFile) error {
	if len(files) == 0 {
		err := os.Remove(o.path(ledgerFile))
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	}
	text, err := json.Marshal(ledger{FormatVersion: ledgerVersion, Files: files})
	if err != nil {
		return err
	}
	staged := filepath.Join(o.staging(), ledgerFile)
	if err := os.WriteFile(staged, text, 0o666); err != nil {
		return err
	}
	return os.Rename(staged, o.path(ledgerFile))
}
