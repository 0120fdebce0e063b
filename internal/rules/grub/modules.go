package grub

import (
	"fmt"
	"slices"
	"strings"
)

// filesystemModules names the module that reads each format.
var filesystemModules = map[string]string{
	"fat": "fat", "ext4": "ext2", "xfs": "xfs", "btrfs": "btrfs", "squashfs": "squash4", "erofs": "erofs", "iso9660": "iso9660",
}

// commandModules has, for the commands that decide what is booted, the modules of which any provides it.
var commandModules = map[string][]string{
	"linux":           {"linux", "linuxefi"},
	"linuxefi":        {"linux", "linuxefi"},
	"chainloader":     {"chain"},
	"search":          {"search"},
	"search.file":     {"search_fs_file"},
	"search.fs_uuid":  {"search_fs_uuid"},
	"search.fs_label": {"search_label"},
	"configfile":      {"configfile"},
	"source":          {"configfile"},
	"test":            {"test"},
	"[":               {"test"},
	"load_env":        {"loadenv"},
	"regexp":          {"regexp"},
	"probe":           {"probe"},
	"normal":          {"normal"},
	"blscfg":          {"blscfg", "blsuki"},
}

// isLoaded reports whether a module is in the program, or has been loaded. If the program was not read, all are.
func (s *shell) isLoaded(module string) bool {
	return s.Image.Modules == nil || s.modules[module] || slices.Contains(s.Image.Modules, module)
}

// load loads a module from the prefix, as GRUB does by itself when one is needed, and reports whether it may have one.
func (s *shell) load(module string) bool {
	if s.isLoaded(module) {
		return true
	}
	prefix := s.variables["prefix"]
	f := s.look(s.locate(fmt.Sprintf("%s/%s-%s/%s.mod", prefix.value, s.CPU, s.Platform, module), prefix.doubt))
	if f.Node == nil && f.Unread == "" && f.Doubt == "" {
		return false
	}
	s.modules[module] = true
	return true
}

func (s *shell) insmod(c call) status {
	if len(c.args) == 0 {
		return badArgument
	}
	module := c.args[0]
	if i := strings.LastIndexByte(module, '/'); i >= 0 {
		s.modules[strings.TrimSuffix(module[i+1:], ".mod")] = true
		return status{doubt: c.unknownResult()}
	}
	if !s.load(module) {
		return notFound
	}
	return succeeded
}

// lacksModule reports whether GRUB has no module for a command, and notes that as a problem.
func (s *shell) lacksModule(c call) bool {
	modules := commandModules[c.name]
	if modules == nil || slices.ContainsFunc(modules, s.load) {
		return false
	}
	s.report(MissingModule, "", "GRUB has no command %s: the module %s is neither in the program nor under %s",
		c.name, modules[0], s.variables["prefix"].value)
	return true
}

// canRead reports whether GRUB can read a device's partition table and filesystem. If not, it notes that as a problem.
func (s *shell) canRead(d *Device) bool {
	if d.Refusal != "" {
		s.report(CannotMount, "", "GRUB cannot read (%s): %s", d.Name, d.Refusal)
		return false
	}
	module := s.moduleLackedFor(d)
	if module != "" {
		s.report(MissingModule, "", "GRUB cannot read (%s): the module %s is neither in the program nor under %s",
			d.Name, module, s.variables["prefix"].value)
	}
	return module == ""
}

// moduleLackedFor returns a module that a device needs and GRUB cannot load, or "".
func (s *shell) moduleLackedFor(d *Device) string {
	if scheme := schemeOf(d); scheme != "" && !s.load("part_"+scheme) {
		return "part_" + scheme
	}
	if module := filesystemModules[d.Format]; module != "" && !s.load(module) {
		return module
	}
	return ""
}
