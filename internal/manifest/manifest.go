// Package manifest is the format of manifest.json, which lists what a build made.
package manifest

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/userfile"
)

// FileName is the manifest's name in the output folder.
const FileName = "manifest.json"

// FormatVersion goes up when a field changes its meaning or goes away. New fields do not raise it.
const FormatVersion = 1

// A Manifest describes an output folder. Sizes and offsets are in bytes.
type Manifest struct {
	FormatVersion int        `json:"format_version"`
	Arch          string     `json:"arch"`
	Seed          string     `json:"seed"`
	Epoch         int64      `json:"epoch"`
	Artifacts     []Artifact `json:"artifacts"`
	// Reports are the files that describe the artifacts, beside this one.
	Reports []string `json:"reports,omitempty"`
}

// An Artifact is a file in the output folder.
type Artifact struct {
	Name string `json:"name"`
	Kind string `json:"kind"` // the type of its block
	File string `json:"file"`
	Size int64  `json:"size"`

	// Of a disk.
	Table      string      `json:"table,omitempty"`
	UUID       string      `json:"uuid,omitempty"`
	SectorSize int         `json:"sector_size,omitempty"`
	Partitions []Partition `json:"partitions,omitempty"`
	Entries    []Entry     `json:"entries,omitempty"`
	// Findings are faults that would stop the disk from booting.
	Findings []string `json:"findings,omitempty"`

	// Of is the file of the disk that this is another form of.
	Of string `json:"of,omitempty"`

	// Of a filesystem. Env is that of the container image at its root.
	Filesystem *Filesystem `json:"filesystem,omitempty"`
	Env        []string    `json:"env,omitempty"`

	// Of an initramfs.
	Compression   string   `json:"compression,omitempty"`
	UnpackedSize  int64    `json:"unpacked_size,omitempty"`
	KernelVersion string   `json:"kernel_version,omitempty"`
	Modules       []string `json:"modules,omitempty"`
	// Lacks are drivers that a guest might use, and its kernel is known not to have.
	Lacks []string `json:"lacks,omitempty"`
}

// A Partition is a part of a disk.
type Partition struct {
	Name       string      `json:"name"`
	Number     int         `json:"number"`
	Type       string      `json:"type"`
	UUID       string      `json:"uuid"`
	Label      string      `json:"label,omitempty"`
	Offset     int64       `json:"offset"`
	Size       int64       `json:"size"`
	Flags      []string    `json:"flags,omitempty"`
	Filesystem *Filesystem `json:"filesystem,omitempty"`
	// RootHash is that of the dm-verity hash tree that the partition holds.
	RootHash string `json:"root_hash,omitempty"`
	// Attributes are the numbers of all the bits that are set in a GPT entry.
	Attributes []int `json:"attributes,omitempty"`
	// MBRType is its type in a hybrid MBR.
	MBRType string `json:"mbr_type,omitempty"`
}

// A Filesystem is described as blkid would.
type Filesystem struct {
	Format      string `json:"format"`
	UUID        string `json:"uuid,omitempty"`
	Label       string `json:"label,omitempty"`
	Compression string `json:"compression,omitempty"`
}

// An Entry is a boot entry.
type Entry struct {
	ID            string `json:"id"`
	Path          string `json:"path"`
	KernelVersion string `json:"kernel_version,omitempty"`
	// InitrdMemory is what its initrds take while the kernel unpacks them, as far as that is known.
	InitrdMemory int64 `json:"initrd_memory,omitempty"`
}

// Read returns the manifest of an output folder.
func Read(dir string) (*Manifest, error) {
	path := filepath.Join(dir, FileName)
	data, err := userfile.ReadAll(path, limits.InMemory)
	if err != nil {
		return nil, err
	}
	m, err := Parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return m, nil
}

// Parse reads the text of a manifest.
func Parse(data []byte) (*Manifest, error) {
	var m Manifest
	if err := json.Unmarshal(data, &m); err != nil {
		return nil, err
	}
	if m.FormatVersion != FormatVersion {
		return nil, fmt.Errorf("it has format version %d; this bootproof reads version %d", m.FormatVersion, FormatVersion)
	}
	return &m, nil
}

// opening is how every manifest starts.
var opening = regexp.MustCompile(`^\{\n  "format_version": \d+,\n  "arch": "`)

// IsOne tells bootproof's manifest from another program's file of that name. It may be of any version, cut short or laid out anew.
func IsOne(data []byte) bool {
	if opening.Match(data) {
		return true
	}
	var m Manifest
	return json.Unmarshal(data, &m) == nil && m.FormatVersion > 0 && m.Arch != "" && m.Artifacts != nil
}

// Find returns the artifact in a file.
func Find(m *Manifest, file string) (Artifact, bool) {
	i := slices.IndexFunc(m.Artifacts, func(a Artifact) bool { return a.File == file })
	if i < 0 {
		return Artifact{}, false
	}
	return m.Artifacts[i], true
}
