package device

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/inspect"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/powercut"
	"github.com/bootproof/bootproof/specs"
)

const (
	defaultSectorSize = 512
	maxDiskSize       = 1 << 48
)

// A Drive is an image that never changes, under an overlay that takes the guest's writes.
// It has a controller of its own, so that its PCI slot identifies it in the firmware's messages.
type Drive struct {
	Name       string    `json:"name"`
	Bus        specs.Bus `json:"bus"`
	Slot       int       `json:"slot"`
	SectorSize int       `json:"sector_size"`
	// Size is that of the overlay's disk. A drive that is ReadOnly has no overlay.
	Size      int64 `json:"size,omitempty"`
	ReadOnly  bool  `json:"read_only,omitempty"`
	Unplugged bool  `json:"unplugged,omitempty"`
	// Artifact is the address of the block that built the image, if one did.
	Artifact string `json:"artifact,omitempty"`
	// Unlisted are the partitions of a disk that was built without a table.
	Unlisted []inspect.Unlisted `json:"unlisted,omitempty"`
	// Image is nil for a blank drive. First is the image that it had when the test began.
	Image *vm.File `json:"-"`
	First *vm.File `json:"-"`

	overlay *os.File
	// journal, unless nil, takes the writes in place of the overlay.
	journal *powercut.Drive
}

// addDrives puts USB drives first on the PCI bus, whose order firmware follows when it is told nothing.
func addDrives(a *assembly, m *specs.Machine) error {
	var usb, others []*specs.Drive
	for _, d := range m.Drives {
		if d.Bus == specs.USB {
			usb = append(usb, d)
		} else {
			others = append(others, d)
		}
	}
	for i, spec := range slices.Concat(usb, others) {
		d, err := a.newDrive(m, spec, firstDriveSlot+i)
		if err != nil {
			return spec.Wrap(err)
		}
		a.add(d)
	}
	return nil
}

func (a *assembly) newDrive(m *specs.Machine, spec *specs.Drive, slot int) (*Drive, error) {
	d := &Drive{Name: spec.Name, Bus: spec.Bus, Slot: slot, SectorSize: spec.SectorSize, Size: spec.Size, Unplugged: spec.Unplugged}
	path := spec.Image.Path
	if artifact := spec.Image.Artifact; artifact != nil {
		builtPath, built, err := a.built(artifact)
		if err != nil {
			return nil, err
		}
		a.warnOfLargeInitrds(m, built.Entries)
		d.adoptLayout(a.diskRecord(artifact, built))
		path, d.Artifact = builtPath, spec.Image.String()
	}
	if path != "" {
		if err := d.insert(a.Env, path, isRaw(spec)); err != nil {
			return nil, err
		}
		d.ReadOnly = spec.ReadOnly || spec.Bus == specs.CDROM
	}
	d.SectorSize = cmp.Or(d.SectorSize, defaultSectorSize)
	d.Size = bytesize.RoundUp(d.Size, int64(d.SectorSize))
	return d, nil
}

// isRaw reports whether a drive's image is raw whatever it looks like. Of what is built, only a disk's outputs have other forms.
func isRaw(spec *specs.Drive) bool {
	switch spec.Image.Artifact.(type) {
	case nil, *specs.Export, *specs.Download:
		return spec.Raw
	}
	return true
}

// insert gives the drive an image, and takes from that the sizes that the spec leaves open.
func (d *Drive) insert(env vm.Env, path string, raw bool) (err error) {
	if info, err := os.Stat(path); err == nil && (!info.Mode().IsRegular() || info.Size() == 0) {
		return fmt.Errorf("%s is empty or not a regular file", path)
	}
	name, formSectorSize := fmt.Sprintf("drive%d.img", d.Slot), 0
	if raw {
		d.Image, err = env.Store.OpenRaw(name, path)
	} else {
		d.Image, formSectorSize, err = env.OpenImage(name, path)
	}
	if err != nil {
		return err
	}
	d.First = d.Image

	size, err := d.Image.DiskSize()
	if err != nil {
		return err
	}
	d.Size = cmp.Or(d.Size, size)
	if d.Size < size {
		return fmt.Errorf("the image has %s, size is %s", bytesize.Format(size), bytesize.Format(d.Size))
	}
	if d.SectorSize != 0 {
		return nil
	}
	d.SectorSize = max(formSectorSize, sectorSizeOfTable(d.Image))
	if formSectorSize != 0 && d.SectorSize != formSectorSize {
		env.Warn(fmt.Sprintf("drive %q gets the %d-byte sectors that its partition table is for, but %s says that it has %d-byte ones",
			d.Name, d.SectorSize, path, formSectorSize))
	}
	return nil
}

// sectorSizeOfTable returns 0 if there is no table, or the image cannot be read here. QEMU may boot it all the same.
func sectorSizeOfTable(image *vm.File) int {
	content, err := image.Content()
	if err != nil {
		return 0
	}
	table, _ := inspect.ReadTable(content) // it is zero after an error
	return int(table.SectorSize)
}

func (a *assembly) warnOfLargeInitrds(m *specs.Machine, entries []manifest.Entry) {
	for _, e := range entries {
		// The kernel unpacks into a tmpfs, which may take half of the memory.
		if e.InitrdMemory > m.Memory/2 {
			a.Warn(m.Wrap(fmt.Errorf("the initrds of entry %q take %s, packed and unpacked, which may not fit in %s of memory",
				e.ID, bytesize.Format(e.InitrdMemory), bytesize.Format(m.Memory))).Error())
		}
	}
}

// addRootDrive gives a guest whose root is an image that as its first disk.
func addRootDrive(a *assembly, g *specs.Guest) (err error) {
	path := g.Root.Image.Path
	if artifact := g.Root.Image.Artifact; artifact != nil {
		if path, _, err = a.built(artifact); err != nil {
			return err
		}
	}
	if path == "" {
		return nil
	}
	image, err := a.Store.OpenRaw("root.img", path)
	a.add(RootDrive(image))
	return err
}

// RootDrive returns the drive that holds a guest's root.
func RootDrive(image *vm.File) *Drive {
	return &Drive{Name: "root", Bus: specs.Virtio, Slot: firstDriveSlot, SectorSize: defaultSectorSize, ReadOnly: true, Image: image}
}

// FindDrive returns a machine's drive by its name.
func FindDrive(m *vm.Machine, name string) (*Drive, error) {
	var names []string
	for _, d := range vm.All[*Drive](m.Devices()) {
		if d.Name == name {
			return d, nil
		}
		names = append(names, d.Name)
	}
	return nil, fmt.Errorf("machine.%s has no drive %q%s", m.Name, name, suggest.Hint(name, names))
}

// Files implements [vm.FileHolder].
func (d *Drive) Files() vm.Files { return vm.Files{"image": &d.Image, "first": &d.First} }

var plainName = regexp.MustCompile(`^[^\x00-\x20\x7F]+$`)

// Vet implements [vm.Vetted].
func (d *Drive) Vet(v *vm.Vetting) {
	_, knownBus := buses[d.Bus]
	v.Require(plainName.MatchString(d.Name), "drive's name")
	v.Require(knownBus, "bus")
	v.Require(d.Slot >= firstDriveSlot && d.Slot < firstDriveSlot+specs.MaxDrives, "number of drives")
	v.Require(d.SectorSize == defaultSectorSize || d.SectorSize == 4*bytesize.KiB, "sector size")
	v.Require(d.Size >= 0 && d.Size <= maxDiskSize, "drive's size")
	v.Require(d.Image != nil || !d.ReadOnly, "drive's image")
}

// Open implements [vm.Stateful].
func (d *Drive) Open(env vm.Env) (err error) {
	d.overlay, d.journal = nil, nil
	if !d.ReadOnly {
		d.overlay, err = vm.Scratch(env.Host, qcow2.Plan(layout.New(d.Size)))
	}
	return err
}

// Save implements [vm.Stateful]. The overlay becomes a layer of the image, so any number of machines can share it.
func (d *Drive) Save(env vm.Env) error {
	if d.overlay == nil {
		return nil
	}
	d.addLayer(env, d.overlay)
	return d.Open(env)
}

func (d *Drive) addLayer(env vm.Env, top *os.File) {
	env.Store.Keep(top)
	d.Image = d.Image.Under(fmt.Sprintf("drive%d.img", d.Slot), top)
}

// Close implements [vm.Stateful].
func (d *Drive) Close() error {
	if d.overlay == nil {
		return nil
	}
	return d.overlay.Close()
}

// Record implements [vm.Recordable].
func (d *Drive) Record(j *powercut.Journal, forReads bool) (*powercut.Drive, error) {
	if d.ReadOnly && !forReads {
		return nil, nil
	}
	content, err := d.Content()
	if err != nil {
		return nil, fmt.Errorf("drive %q: %w", d.Name, err)
	}
	d.journal = j.Add(d.Name, layout.Padded(content, bytesize.RoundUp(content.Size(), defaultSectorSize)))
	return d.journal, nil
}

// Rewind implements [vm.Recordable].
func (d *Drive) Rewind(env vm.Env, view *powercut.View) error {
	if d.ReadOnly {
		return nil
	}
	changes, err := vm.Scratch(env.Host, qcow2.Plan(view.Changes(qcow2.ClusterSize)))
	if err == nil {
		d.addLayer(env, changes)
	}
	return err
}

// Content returns what the drive holds. While the power is on, it may lack the latest writes.
func (d *Drive) Content() (tree.Content, error) {
	if d.overlay != nil {
		return d.Image.Under("", d.overlay).Content()
	}
	content, err := d.Image.Content()
	if err != nil || d.ReadOnly {
		return content, err
	}
	return layout.Padded(content, d.Size), nil
}

// Disk reads the drive's partitions.
func (d *Drive) Disk() (*inspect.Disk, error) {
	content, err := d.Content()
	if err != nil {
		return nil, fmt.Errorf("drive %q: %w", d.Name, err)
	}
	disk, err := d.DiskIn(content)
	if err != nil {
		return nil, fmt.Errorf("drive %q: %w", d.Name, err)
	}
	return disk, nil
}

// Holders returns the names of the drives that have a partition with an id.
func Holders(drives []*Drive, partUUID string) (names []string) {
	for _, d := range drives {
		disk, err := d.Disk()
		if err == nil && slices.ContainsFunc(disk.Parts, func(p *inspect.Part) bool { return p.UUID == partUUID }) {
			names = append(names, d.Name)
		}
	}
	return names
}
