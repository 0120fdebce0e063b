package builder

import (
	"fmt"
	"os"
	"slices"

	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/specs"
)

// reportFiles are what a build writes beside its artifacts.
var reportFiles = []string{manifest.FileName, checksumsFile, sbomFile}

// workingNames are the other names that builds and tests use in the output folder.
var workingNames = []string{stagingDir, ledgerFile, "logs", "failures", "screenshots"}

// ownFiles tells copies what to leave out, so that no image holds the one before it.
func (b *build) ownFiles() source.OwnFiles {
	own := source.OwnFiles{Output: b.out.info, IsOutput: b.isOutputName}
	// Even with NoCache, as other builds fill it.
	if dir, err := b.host.CacheDir(); err == nil {
		own.Cache, _ = os.Stat(dir)
	}
	return own
}

// isOutputName reports whether a name in the output folder is one that bootproof writes, or has written.
func (b *build) isOutputName(name string) bool {
	switch {
	case slices.Contains(workingNames, name):
		return true
	case slices.Contains(reportFiles, name):
		return !b.out.isForeign(name)
	case slices.ContainsFunc(b.spec.Artifacts, func(a specs.Artifact) bool { return a.File() == name }):
		return true
	}
	return slices.ContainsFunc(b.out.known, func(f knownFile) bool { return f.Name == name }) && !b.out.isForeign(name)
}

// checkNotOutput reports an input that this build replaces.
func (b *build) checkNotOutput(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	isAt := func(name string) bool {
		output, err := os.Lstat(b.out.path(name))
		return err == nil && os.SameFile(info, output)
	}
	for _, a := range b.spec.Artifacts {
		if isAt(a.File()) {
			block := a.Header().Address()
			return fmt.Errorf("%s is also where %s is written; refer to that block, or choose another output folder", path, block)
		}
	}
	for _, name := range reportFiles {
		if isAt(name) && !b.out.isForeign(name) {
			return fmt.Errorf("%s describes the last build, and this one replaces it; use a copy, or choose another output folder", path)
		}
	}
	return nil
}
