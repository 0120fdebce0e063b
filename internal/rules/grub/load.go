package grub

import (
	"cmp"
	"strings"

	"github.com/bootproof/bootproof/internal/decode"
)

// unpackers are the modules that unpack a file as GRUB reads it, but for that of gzip, which is always loaded.
var unpackers = []struct{ module, magic string }{
	{"xzio", "\xfd7zXZ\x00"},
	{"lzopio", "\x89LZO\x00"},
	{"zstdio", "\x28\xb5\x2f\xfd"},
}

var escapeInOptions = strings.NewReplacer(`\`, `\\`, `'`, `\'`, `"`, `\"`)

// joinOptions makes a command line of arguments.
func joinOptions(args []string) string {
	quoted := make([]string, len(args))
	for i, arg := range args {
		quoted[i] = escapeInOptions.Replace(arg)
		if strings.Contains(arg, " ") {
			quoted[i] = `"` + quoted[i] + `"`
		}
	}
	return strings.Join(quoted, " ")
}

func statusOfFile(f File) status {
	doubt := cmp.Or(f.Unread, f.Doubt)
	if f.Node == nil && f.Unread == "" {
		return status{code: codeFileNotFound, doubt: doubt}
	}
	return status{doubt: doubt}
}

func (s *shell) loadProgram(c call) status {
	args := c.args
	for len(args) > 0 && strings.HasPrefix(args[0], "--") {
		args = args[1:]
	}
	if len(args) == 0 {
		s.doubtAll(c.doubt)
		return badArgument
	}
	f := s.findFile(args[0], c.doubt)
	boot := Boot{Loader: OtherLoader, Program: f, Options: joinOptions(args[1:]), Doubt: f.Doubt}
	switch c.name {
	case "linux", "linuxefi":
		boot.Loader = Linux
		s.checkUnpacker(f)
	case "chainloader":
		boot.Loader, boot.Options = Chainloader, strings.Join(args[1:], " ")
		if s.Platform != "efi" {
			boot.Loader, boot.Program.Unread = OtherLoader, "it starts a boot sector"
		}
	}
	s.boot = boot
	return statusOfFile(boot.Program)
}

func (s *shell) checkUnpacker(f File) {
	for _, u := range unpackers {
		if f.Node != nil && !s.isLoaded(u.module) && decode.HasMagic(f.Node.Content, 0, u.magic) {
			s.report(CannotUnpack, f.Doubt, "GRUB cannot unpack %s: the script must first run insmod %s", f, u.module)
		}
	}
}

// initrd replaces the files that an earlier one named.
func (s *shell) initrd(c call) status {
	if s.boot.Loader == "" {
		s.report(OutOfOrder, "", "%s loads an initrd before any kernel, so GRUB leaves it out", c.place)
		return badArgument
	}
	s.boot.Doubt = cmp.Or(s.boot.Doubt, c.doubt)
	s.boot.Initrds = nil
	result := succeeded
	for _, name := range c.args {
		f := s.findFile(name, c.doubt)
		s.boot.Initrds = append(s.boot.Initrds, f)
		if result.code == 0 {
			result = statusOfFile(f)
		}
	}
	return result
}

// module adds a file for a hypervisor.
func (s *shell) module(c call) status {
	for _, arg := range c.args {
		if !strings.HasPrefix(arg, "--") {
			f := s.findFile(arg, c.doubt)
			s.boot.Initrds = append(s.boot.Initrds, f)
			return statusOfFile(f)
		}
	}
	return badArgument
}

func (s *shell) devicetree(c call) status {
	if len(c.args) == 0 {
		return badArgument
	}
	f := s.findFile(c.args[0], c.doubt)
	s.boot.Devicetree = &f
	return statusOfFile(f)
}

func (s *shell) bootCommand(call) status {
	if s.boot.Loader == "" || statusOfFile(s.boot.Program).code != 0 {
		return badArgument
	}
	s.end = booted
	return succeeded
}
