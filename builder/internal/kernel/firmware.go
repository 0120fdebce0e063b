package kernel

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/tree"
)

// FirmwareDir is where the kernel looks for firmware.
const FirmwareDir = "/lib/firmware"

// rarelyNeeded is firmware that a common driver names for one rare chip.
var rarelyNeeded = []string{"renesas_usb_fw.mem", "ast_dp501_fw.bin"}

// InstallFirmware copies the firmware that a module names into a tree, unpacked, unless the tree has it.
// If the tree then has none of it, it returns the names. Some is enough: a driver names that of every chip that it knows.
func (k *Kernel) InstallFirmware(t *tree.Tree, m *Module, origin string) (missing []string, err error) {
	hasSome := false
	for _, pattern := range m.info["firmware"] {
		present := k.findFirmware(t, pattern, FirmwareDir)
		offered := k.findFirmware(k.Firmware, pattern, FirmwareDir, "/usr"+FirmwareDir)
		for _, name := range slices.Sorted(maps.Keys(offered)) {
			if present[name] != nil {
				continue
			}
			content, err := offered[name].unpack()
			if err != nil {
				return nil, fmt.Errorf("firmware %s: %w", name, err)
			}
			if err := t.Put(path.Join(FirmwareDir, name), tree.NewFile(content, origin)); err != nil {
				return nil, err
			}
		}
		hasSome = hasSome || len(present)+len(offered) > 0
		if !slices.Contains(rarelyNeeded, pattern) {
			missing = append(missing, pattern)
		}
	}
	if hasSome {
		return nil, nil
	}
	return missing, nil
}

type firmwareFile struct {
	content tree.Content
	// compressed goes by the file's name, as some drivers expect compressed data.
	compressed bool
}

func (f *firmwareFile) unpack() (tree.Content, error) {
	if !f.compressed {
		return f.content, nil
	}
	return compression.Inflate(f.content)
}

// findFirmware returns the files that match a pattern, by the name that a driver asks for.
// It searches each of dirs as the kernel searches /lib/firmware. The tree may be nil.
func (k *Kernel) findFirmware(t *tree.Tree, pattern string, dirs ...string) map[string]*firmwareFile {
	if t == nil {
		return nil
	}
	var places []string
	for _, dir := range dirs {
		places = append(places, path.Join(dir, "updates", k.Version), path.Join(dir, "updates"), path.Join(dir, k.Version), dir)
	}
	found := map[string]*firmwareFile{}
	for _, suffix := range []string{"", ".zst", ".xz"} {
		for _, place := range places {
			for _, file := range expand(t, place, path.Clean("/"+pattern)+suffix) {
				name := strings.TrimSuffix(file, suffix)
				content := fileAt(t, path.Join(place, file))
				if content != nil && found[name] == nil {
					found[name] = &firmwareFile{content: content, compressed: suffix != ""}
				}
			}
		}
	}
	return found
}

// expand returns the names under dir that a pattern may stand for. Only its last part can have wildcards.
func expand(t *tree.Tree, dir, pattern string) []string {
	parent, base := path.Split(pattern)
	if !strings.ContainsAny(base, "*?[") {
		return []string{pattern}
	}
	var names []string
	for _, name := range namesIn(t, path.Join(dir, parent)) {
		if matched, _ := path.Match(base, name); matched {
			names = append(names, parent+name)
		}
	}
	return names
}
