package replay

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/format/diskform"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
)

// vet refuses a recording that no spec could give, or that needs folders of this host without consent.
// It takes away what else leads to the host, and returns how the replay differs for that.
func (r *recording) vet(allowHost bool) (differences []string, err error) {
	var folders []string
	for i, m := range r.machines {
		v := &vm.Vetting{AllowHost: allowHost}
		m.Vet(v)
		for _, s := range r.steps {
			if vetted, ok := s.Step.(vm.Vetted); ok && s.machine == i {
				vetted.Vet(v)
			}
		}
		if err := v.Err(); err != nil {
			return nil, err
		}
		if err := vetImages(m.Devices); err != nil {
			return nil, err
		}
		differences = append(differences, v.Differences...)
		folders = append(folders, describeFolders(m.State, v.Folders)...)
	}

	if folders != nil && !allowHost {
		slices.Sort(folders)
		return nil, fmt.Errorf("its guest needs folders of this host, which were too large to take along: %s; "+
			"if you trust the bundle with them, give --allow-host", strings.Join(slices.Compact(folders), ", "))
	}
	return slices.Compact(differences), nil
}

// vetImages refuses an image that names other files. It would be opened as raw, but the disk that its maker meant is not in the bundle.
func vetImages(devices []vm.Device) error {
	for _, d := range devices {
		for _, field := range filesOf(d) {
			file := *field
			if file.Layers() == nil {
				continue
			}
			content, err := file.Content()
			if err != nil {
				return err
			}
			if diskform.NamesFiles(file.Name, content) {
				return fmt.Errorf("its image %q names a backing file or an extent, and a bundle cannot name a host's file", file.Name)
			}
		}
	}
	return nil
}

// describeFolders names each folder of the host that a machine's shares would get, and says whether it could write there.
func describeFolders(m vm.State, pathsByTag map[string][]string) (described []string) {
	for _, share := range vm.All[*device.Share](m.Devices) {
		access := "writable"
		if share.ReadOnly {
			access = "read-only"
		}
		for _, path := range pathsByTag[share.Tag] {
			described = append(described, fmt.Sprintf("%q (%s)", path, access))
		}
	}
	return described
}
