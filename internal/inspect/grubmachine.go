package inspect

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/format/ext4"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/rules/grub"
	"github.com/bootproof/bootproof/internal/tree"
)

// grubFolders are where distributions keep grub.cfg, on a root or on a /boot of its own.
var grubFolders = []string{"/boot/grub", "/grub", "/boot/grub2", "/grub2"}

// A grubRun is GRUB on a machine whose only disk is the image.
type grubRun struct {
	*inspector
	machine grub.Machine
	parts   map[*grub.Device]*Part
	// unpacked has compressed kernels without their compression.
	unpacked map[*tree.Node]*tree.Node
	// damage has the errors of filesystems that GRUB has looked at.
	damage []error
	// isGuess is set if it is not known where GRUB looks for its script.
	isGuess bool
}

func (in *inspector) newGRUBRun(platform string, isCD bool) *grubRun {
	g := &grubRun{inspector: in, parts: map[*grub.Device]*Part{}, unpacked: map[*tree.Node]*tree.Node{}}
	g.machine.Platform = platform
	g.machine.CPU = "x86_64"
	if in.Arch == arch.ARM64 {
		g.machine.CPU = "arm64"
	}
	scheme := "gpt"
	if in.Table == partition.MBR {
		scheme = "msdos"
	}
	for _, p := range in.disk.Parts {
		switch isWhole := p.Number == 0 && p.Offset == 0; {
		case isWhole && isCD:
			g.addDevice("cd0", p)
		case isWhole:
			g.addDevice("hd0", p)
		case p.Number > 0 && !isCD && !p.Extended:
			g.addDevice(fmt.Sprintf("hd0,%s%d", scheme, p.Number), p)
		}
	}
	// GRUB tries a disk before its partitions.
	slices.SortStableFunc(g.machine.Devices, func(a, b *grub.Device) int { return g.parts[a].Number - g.parts[b].Number })
	return g
}

func (g *grubRun) addDevice(name string, p *Part) {
	d := &grub.Device{Name: name, Format: p.Filesystem.Format, UUID: p.Filesystem.UUID, Label: p.Filesystem.Label, PartUUID: p.UUID}
	d.Hidden = hides(p)
	if p.Filesystem.Format == "ext4" {
		d.Refusal = ext4.GRUBRefusal(p.Content)
	}
	d.Open = func() (grub.Volume, error) {
		files, isDamaged, err := g.tryFiles(p)
		if isDamaged {
			g.damage = append(g.damage, err)
		}
		if err != nil {
			return grub.Volume{}, fmt.Errorf("%s was not read", p)
		}
		return grub.Volume{Find: files.Find, Doubt: caveatOf(p, files)}, nil
	}
	switch {
	case p.IsFAT():
		d.Format = "fat"
	case d.Format == "swap" || d.Format == "DM_verity_hash":
		d.Format = ""
	case d.Format == "" && d.Hidden != "":
		d.Format = "unknown"
	}
	g.machine.Devices = append(g.machine.Devices, d)
	g.parts[d] = p
}

// deviceOf returns GRUB's name for a part. A CD's boot image has none: GRUB takes the CD itself for its origin.
func (g *grubRun) deviceOf(p *Part) string {
	for _, d := range g.machine.Devices {
		if g.parts[d] == p {
			return d.Name
		}
	}
	return "cd0"
}

// followGRUB runs the GRUB that the firmware has started from the ESP.
func (in *inspector) followGRUB(esp *Part, files Files) {
	isCD := esp.Number == 0 && esp.Offset > 0
	g := in.newGRUBRun("efi", isCD)
	g.machine.Origin = "(" + g.deviceOf(esp) + ")" + path.Dir(in.Loader.Path)
	image, err := grub.ReadImage(in.Loader.program)
	if err != nil {
		in.skip("loader", "where %s looks for its script, and which modules it has: %v", in.Loader.Path[1:], err)
		image = g.guessImage(esp, files)
	}
	g.machine.Image = image
	if image.Memdisk != nil {
		g.addMemdisk(image.Memdisk)
	}
	g.run()
}

// guessImage stands in for a program that cannot be read. It goes by where there is a grub.cfg, or else by where there are entries.
func (g *grubRun) guessImage(esp *Part, files Files) grub.Image {
	for _, folder := range append([]string{path.Dir(g.Loader.Path)}, vendorFolders(files)...) {
		if files.File(folder+"/grub.cfg") != nil {
			return grub.Image{Prefix: folder, RedHat: true}
		}
	}
	if prefix := g.findPrefix(); prefix != "" {
		return grub.Image{Prefix: prefix, RedHat: true}
	}

	g.isGuess = true
	var script strings.Builder
	script.WriteString("timeout=0\n")
	for _, folder := range vendorFolders(files) {
		fmt.Fprintf(&script, "load_env -f '(%s)%s/grubenv'\n", g.deviceOf(esp), folder)
	}
	for _, d := range g.machine.Devices {
		if other, err := g.readFiles(g.parts[d]); err == nil && other.Find(bls.EntriesDir) != nil {
			fmt.Fprintf(&script, "root=%s\ndefault=$saved_entry\nblscfg\n", d.Name)
			break
		}
	}
	return grub.Image{Config: script.String(), RedHat: true}
}

// findPrefix returns the first of the usual folders that has a grub.cfg, with its device, or "".
func (g *grubRun) findPrefix() string {
	for _, d := range g.machine.Devices {
		if d.Format == "" {
			continue
		}
		v, err := d.Open()
		if err != nil {
			g.isGuess = true
			continue
		}
		for _, folder := range grubFolders {
			if v.Find(folder+"/grub.cfg") != nil {
				g.isGuess = false
				return "(" + d.Name + ")" + folder
			}
		}
	}
	return ""
}

func (g *grubRun) addMemdisk(c tree.Content) {
	d := &grub.Device{Name: grub.MemdiskName, Format: "memdisk"}
	d.Open = func() (grub.Volume, error) {
		files, err := readMemdisk(c)
		if err != nil {
			return grub.Volume{}, fmt.Errorf("GRUB's memdisk was not read: %w", err)
		}
		return grub.Volume{Find: files.Find}, nil
	}
	g.machine.Devices = append([]*grub.Device{d}, g.machine.Devices...)
}

// readMemdisk reads a filesystem, or the tar archive that grub-mkstandalone makes.
func readMemdisk(c tree.Content) (Files, error) {
	const mostMembers = 100_000
	v, err := ReadVolume(c)
	if !errors.Is(err, ErrNoVolume) {
		return NewFiles(v), err
	}
	t := tree.New()
	stream := tree.NewReader(c)
	archive := tar.NewReader(stream)
	for range mostMembers {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return Files{Tree: t}, nil
		}
		if err != nil {
			return Files{}, err
		}
		if header.Typeflag != tar.TypeReg {
			continue
		}
		start, _ := stream.Seek(0, io.SeekCurrent) // that cannot fail
		if header.Size > c.Size()-start {
			return Files{}, io.ErrUnexpectedEOF
		}
		content := tree.Slice(c, tree.Range{Offset: start, Length: header.Size})
		if err := t.Put(path.Join("/", header.Name), tree.NewFile(content, grub.MemdiskName)); err != nil {
			return Files{}, err
		}
	}
	return Files{}, fmt.Errorf("it has over %d files", mostMembers)
}
