package grub

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/tree"
)

const encryptedFormat = "crypto_LUKS"

type openVolume struct {
	Volume
	err error
}

// splitDevice cuts "(hd0,gpt1)/a" into "hd0,gpt1" and "/a".
func splitDevice(name string) (device, path string, hasDevice bool) {
	inside, hasDevice := strings.CutPrefix(name, "(")
	if hasDevice {
		device, path, hasDevice = strings.Cut(inside, ")")
	}
	if !hasDevice {
		return "", name, false
	}
	return device, path, true
}

var withoutScheme = strings.NewReplacer(",gpt", ",", ",msdos", ",")

// device returns the device of a name, in which a partition may be given by its number alone.
// If there is none, unknown says why the machine may have it all the same.
func (s *shell) device(name string) (d *Device, unknown string) {
	s.spend(len(s.Devices))
	disk, _, _ := strings.Cut(name, ",")
	for _, d := range s.Devices {
		if d.Name == name || withoutScheme.Replace(d.Name) == name {
			return d, ""
		}
	}
	isOfImage := slices.ContainsFunc(s.Devices, func(d *Device) bool { return strings.HasPrefix(d.Name+",", disk+",") })
	switch {
	case isOfImage || name == "" || name == MemdiskName:
		return nil, ""
	case strings.HasPrefix(name, "md") || strings.HasPrefix(name, "lvm") || strings.HasPrefix(name, "crypto"):
		return nil, s.hiddenDevice()
	}
	return nil, fmt.Sprintf("the device (%s) is not a part of the image", name)
}

// hiddenDevice returns why GRUB may see a filesystem that is not among the devices, or "".
func (s *shell) hiddenDevice() string {
	for _, d := range s.Devices {
		if d.Hidden != "" && (d.Format != encryptedFormat || s.unlocked) {
			return d.Hidden
		}
	}
	return ""
}

// volume reads a device's filesystem, once.
func (s *shell) volume(d *Device) (Volume, error) {
	v, isOpen := s.volumes[d]
	if !isOpen {
		v.Volume, v.err = d.Open()
		s.volumes[d] = v
	}
	return v.Volume, v.err
}

// find looks for a file or a folder. The name may have a doubt.
func (s *shell) find(name, doubt string) File {
	f := s.locate(name, doubt)
	if f.Device == nil || !s.canRead(f.Device) {
		return f
	}
	return s.look(f)
}

// locate finds the device of a file.
func (s *shell) locate(name, doubt string) File {
	s.spend(commandCost + len(name))
	device, path, hasDevice := splitDevice(name)
	if !hasDevice {
		root := s.variables["root"]
		device, doubt = root.value, cmp.Or(doubt, root.doubt)
	}
	f := File{Name: name, Path: path, DeviceName: device, Doubt: doubt}
	f.Device, f.Unread = s.device(device)
	return f
}

// look finds a file on its device, whether or not GRUB has the modules for that.
func (s *shell) look(f File) File {
	isPath := f.Path == "" || f.Path[0] == '/'
	if f.Device == nil || f.Device.Format == "" || !isPath {
		return f
	}
	v, err := s.volume(f.Device)
	if err != nil {
		f.Unread = err.Error()
		return f
	}
	f.Node = v.Find("/" + f.Path)
	if f.Node == nil {
		f.Doubt = cmp.Or(f.Doubt, v.Doubt)
	}
	return f
}

// findFile looks for a regular file.
func (s *shell) findFile(name, doubt string) File {
	f := s.find(name, doubt)
	if f.Node != nil && f.Node.Kind != tree.File {
		f.Node = nil
	}
	return f
}

// read returns the text of a file on which all that follows depends, and reports whether there is one.
func (s *shell) read(f File) (text string, ok bool) {
	s.doubtAll(cmp.Or(f.Unread, f.Doubt))
	if f.Node == nil {
		return "", false
	}
	if f.Node.Content.Size() > maxScript {
		s.doubtAll(fmt.Sprintf("%s is too large to follow", f))
		return "", false
	}
	data, err := tree.ReadAll(f.Node.Content)
	s.spend(len(data))
	if err != nil {
		s.doubtAll(fmt.Sprintf("%s could not be read: %v", f, err))
	}
	return string(data), err == nil
}

func (s *shell) cryptomount(c call) status {
	s.unlocked = true
	return status{doubt: c.unknownResult()}
}

var probeOptions = []option{
	{"set", 's', needsArgument},
	{"driver", 'd', noArgument},
	{"partmap", 'p', noArgument},
	{"fs", 'f', noArgument},
	{"fs-uuid", 'u', noArgument},
	{"label", 'l', noArgument},
	{"part-uuid", 0, noArgument},
}

func (s *shell) probe(c call) status {
	p := parseOptions(c.args, probeOptions)
	if len(p.operands) == 0 {
		return badArgument
	}
	target := p.value("set")
	d, unknown := s.device(strings.Trim(p.operands[0], "()"))
	doubt := cmp.Or(c.doubt, unknown)
	needsFilesystem := p.has("fs") || p.has("fs-uuid") || p.has("label")
	if d == nil || needsFilesystem && d.Format == "" {
		s.doubtVariable(target, doubt)
		return status{code: codeBadArgument, doubt: doubt}
	}

	var value string
	switch {
	case p.has("partmap"):
		value = cmp.Or(schemeOf(d), "none")
	case p.has("part-uuid"):
		value = cmp.Or(d.PartUUID, "none")
	case p.has("fs") && filesystemModules[d.Format] != "":
		value = filesystemModules[d.Format]
	case p.has("fs-uuid") && d.Hidden == "":
		value = d.UUID
	case p.has("label") && d.Hidden == "":
		value = d.Label
	default:
		doubt = cmp.Or(doubt, c.unknownResult())
	}
	s.set(target, value, doubt)
	return status{doubt: doubt}
}

// schemeOf returns "gpt" or "msdos" for a partition, and "" for a whole disk.
func schemeOf(d *Device) string {
	_, partition, _ := strings.Cut(d.Name, ",")
	return strings.TrimRight(partition, "0123456789")
}
