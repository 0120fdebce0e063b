package grub

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// harmless are the commands that succeed, and change nothing of what is booted.
var harmless = []string{
	"true", "echo", "clear", "sleep", "ls", "cat", "list_env", "lsmod", "rmmod", "play", "gettext",
	"password", "password_pbkdf2", "trust", "distrust", "badram", "cutmem", "acpi", "keymap", "parttool", "drivemap",
	"loopback", "help", "version", "lsefi", "lsefimmap", "videoinfo", "connectefi", "efitextmode", "tpm_record_pcrs",
	"btrfs-mount-subvol", "btrfs-list-subvols", "tpm2_key_protector_init", "tpm2_key_protector_clear",
}

// ofHardware are the commands whose result depends on the machine, and which change nothing of what is booted.
var ofHardware = []string{
	"loadfont", "serial", "terminal_input", "terminal_output", "terminfo", "background_image", "background_color",
	"cmostest", "cmosclean", "cmosset", "verify_detached", "hashsum", "md5sum", "sha1sum", "sha256sum", "sha512sum", "cmp", "file",
}

// optionalFunctions are called whether or not they exist: by the entries that blscfg makes, and the last by Ubuntu's CDs.
var optionalFunctions = []string{"load_video", "savedefault", "grub_platform"}

// dispatch runs a command or a function, and reports whether there is one of that name.
func (s *shell) dispatch(c call) (result status, found bool) {
	if run := commandNamed(c.name); run != nil && !s.lacksModule(c) {
		return run(s, c), true
	}
	if function := s.functions[c.name]; function != nil {
		return s.callFunction(function, c), true
	}
	if slices.Contains(ofHardware, c.name) {
		return status{doubt: c.unknownResult()}, true
	}
	return succeeded, slices.Contains(harmless, c.name)
}

func (c call) unknownResult() string {
	return fmt.Sprintf("the result of %s at %s is not known", c.name, c.place)
}

func commandNamed(name string) func(*shell, call) status {
	switch name {
	case "set":
		return (*shell).setCommand
	case "unset":
		return (*shell).unsetCommand
	case "export":
		return (*shell).exportCommand
	case "false":
		return func(*shell, call) status { return failed }
	case "test", "[":
		return (*shell).test
	case "break", "continue":
		return (*shell).breakCommand
	case "return":
		return (*shell).returnCommand
	case "shift":
		return (*shell).shift
	case "setparams":
		return (*shell).setparams
	case "eval":
		return (*shell).eval
	case "regexp":
		return (*shell).regexp
	case "increment", "decrement":
		return (*shell).count
	case "insmod":
		return (*shell).insmod
	case "source", ".":
		return (*shell).source
	case "configfile":
		return (*shell).configfile
	case "normal":
		return (*shell).normal
	case "load_env":
		return (*shell).loadEnv
	case "save_env":
		return (*shell).saveEnv
	case "search":
		return (*shell).search
	case "search.file", "search.fs_uuid", "search.fs_label":
		return (*shell).searchByName
	case "probe":
		return (*shell).probe
	case "cryptomount":
		return (*shell).cryptomount
	case "menuentry", "submenu":
		return (*shell).menuentry
	case "blscfg", "bls_import":
		return (*shell).blscfg
	case "linux", "linuxefi", "linux16", "chainloader", "multiboot", "multiboot2", "xen_hypervisor", "kfreebsd", "knetbsd", "kopenbsd":
		return (*shell).loadProgram
	case "initrd", "initrdefi", "initrd16":
		return (*shell).initrd
	case "module", "module2", "xen_module":
		return (*shell).module
	case "devicetree":
		return (*shell).devicetree
	case "boot":
		return (*shell).bootCommand
	case "exit", "halt", "reboot", "fwsetup":
		return (*shell).leave
	case "keystatus":
		return (*shell).keystatus
	case "cpuid":
		return (*shell).cpuid
	case "smbios", "hwmatch", "read", "getenv", "efivar":
		return (*shell).askMachine
	}
	return nil
}

func (s *shell) setCommand(c call) status {
	if len(c.args) == 0 {
		return succeeded
	}
	name, value, isAssignment := strings.Cut(c.args[0], "=")
	if !isAssignment {
		return badArgument
	}
	s.set(name, value, c.doubt)
	return succeeded
}

// unsetCommand takes only its first argument, as GRUB's does.
func (s *shell) unsetCommand(c call) status {
	if len(c.args) == 0 {
		return badArgument
	}
	s.doubtAll(c.doubt)
	delete(s.variables, c.args[0])
	return succeeded
}

func (s *shell) exportCommand(c call) status {
	if len(c.args) == 0 {
		return badArgument
	}
	for _, name := range c.args {
		s.export(name)
	}
	return succeeded
}

// numberOr returns a command's only argument as a number, or a default if it has none.
func (c call) numberOr(fallback int) (n int, ok bool) {
	if len(c.args) == 0 {
		return fallback, true
	}
	n, err := strconv.Atoi(c.args[0])
	return n, err == nil && n >= 0 && len(c.args) == 1
}

func (s *shell) breakCommand(c call) status {
	n, ok := c.numberOr(1)
	if !ok || n == 0 {
		return badArgument
	}
	s.doubtAll(c.doubt)
	s.breaks = min(n, s.loops)
	s.continues = s.breaks > 0 && c.name == "continue"
	return succeeded
}

func (s *shell) returnCommand(c call) status {
	if s.scope.inEntry {
		s.doubtAll(fmt.Sprintf("%s has a return outside a function", c.place))
	}
	code, ok := c.numberOr(s.last.code)
	if !ok || !s.scope.inFunction {
		return badArgument
	}
	s.returning = true
	if len(c.args) == 0 {
		return s.last
	}
	return status{code: code, doubt: c.doubt}
}

func (s *shell) shift(c call) status {
	if !s.scope.inFunction && !s.scope.inEntry {
		return succeeded
	}
	n, ok := c.numberOr(1)
	if !ok || n > len(s.scope.args) {
		return badArgument
	}
	s.scope.args = s.scope.args[n:]
	return succeeded
}

func (s *shell) setparams(c call) status {
	if !s.scope.inFunction && !s.scope.inEntry {
		return badArgument
	}
	s.scope.args, s.scope.doubt = c.args, c.doubt
	return succeeded
}

func (s *shell) eval(c call) status {
	s.doubtAll(c.doubt)
	s.last = succeeded
	s.runScript(c.place.String(), strings.Join(c.args, " "))
	return s.last
}

// count runs Red Hat's increment and decrement.
func (s *shell) count(c call) status {
	if len(c.args) != 1 {
		return badArgument
	}
	v, isSet := s.variables[c.args[0]]
	if !isSet {
		return badArgument
	}
	n := signedNumber(v.value) + 1
	if c.name == "decrement" {
		n = signedNumber(v.value) - 1
	}
	s.set(c.args[0], strconv.FormatInt(n, 10), v.doubt)
	return succeeded
}

var regexpOptions = []option{{"set", 's', needsArgument}}

func (s *shell) regexp(c call) status {
	const mostRepeats = 1000
	p := parseOptions(c.args, regexpOptions)
	if len(p.operands) != 2 {
		return badArgument
	}
	pattern, text := p.operands[0], p.operands[1]
	size := len(pattern)
	if strings.Contains(pattern, "{") {
		size *= mostRepeats
	}
	s.spend(size * (commandCost + len(text)/8))
	if s.gaveUp != "" {
		return failed
	}
	compiled, err := regexp.CompilePOSIX(pattern)
	if err != nil {
		s.doubtAll(c.unknownResult()) // GRUB also has GNU's extensions
		return failed
	}

	groups := compiled.FindStringSubmatch(text)
	for _, target := range p.values["set"] {
		number, name, isNumbered := strings.Cut(target, ":")
		if !isNumbered {
			number, name = "1", target
		}
		group, _ := strconv.Atoi(number)
		switch {
		case groups == nil:
			s.doubtVariable(name, c.doubt)
		case group >= 0 && group < len(groups):
			s.set(name, groups[group], c.doubt)
		default:
			s.set(name, "", c.doubt)
		}
	}
	return statusOf(groups != nil, c.doubt)
}

// doubtVariable puts a doubt, if there is one, on a variable that may have been set.
func (s *shell) doubtVariable(name, doubt string) {
	if v := s.variables[name]; doubt != "" {
		s.set(name, v.value, cmp.Or(v.doubt, doubt))
	}
}

// keystatus finds that no key is held. With no argument, it asks whether the terminal could tell.
func (s *shell) keystatus(c call) status {
	if len(c.args) == 0 {
		return status{doubt: c.unknownResult()}
	}
	return failed
}

// cpuid finds long mode and PAE.
func (s *shell) cpuid(call) status { return succeeded }

var askOptions = []option{{"set", 0, needsArgument}}

// askMachine runs a command that sets a variable to something that only the machine knows.
func (s *shell) askMachine(c call) status {
	p := parseOptions(c.args, askOptions)
	names := p.values["set"]
	switch {
	case c.name == "hwmatch":
		names = []string{"match"}
	case names == nil && c.name != "smbios" && len(c.args) > 0:
		names = c.args[len(c.args)-1:]
	}
	for _, name := range names {
		s.doubtVariable(name, c.unknownResult())
	}
	return status{doubt: c.unknownResult()}
}

// leave ends GRUB. The firmware is taken to have a setup, as nearly all does.
func (s *shell) leave(c call) status {
	if !slices.Contains(c.args, "--is-supported") {
		s.end = left
	}
	return succeeded
}
