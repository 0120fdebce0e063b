package grub

import (
	"fmt"
	"slices"
	"strings"
)

// builtInScript is what messages call the commands that grub-mkimage put into the program.
const builtInScript = "GRUB's built-in script"

// start does as GRUB's kernel does.
func (s *shell) start() {
	s.runScript(builtInScript, s.Image.Config)
	if s.stopped() {
		return
	}
	enter := call{name: "normal"}
	if !s.lacksModule(enter) {
		s.normal(enter)
	}
}

// normal runs the main script, shows its menu, and never returns to its caller.
func (s *shell) normal(c call) status {
	var f File
	if len(c.args) > 0 {
		f = s.findFile(c.args[0], c.doubt)
	} else {
		f = s.mainScript()
	}
	s.runFile(f, c)
	if s.end == running {
		s.end = atPrompt
		if len(s.menu) > 0 {
			s.end = menuShown
		}
	}
	return succeeded
}

// mainScript finds grub.cfg.
func (s *shell) mainScript() File {
	if s.Image.LooksBeside {
		if beside := s.findFile(s.Origin+"/grub.cfg", ""); beside.Node != nil {
			return beside
		}
	}
	prefix := s.variables["prefix"]
	return s.findFile(prefix.value+"/grub.cfg", prefix.doubt)
}

// runFile runs a script in the present context.
func (s *shell) runFile(f File, c call) {
	script, ok := s.read(f)
	if !ok {
		s.reportMissing(f, c)
		return
	}

	name := f.String()
	outerFile, outerFolder := s.variables["config_file"], s.variables["config_directory"]
	s.variables["config_file"] = variable{value: name, exported: true}
	s.variables["config_directory"] = variable{value: name[:strings.LastIndexByte(name, '/')], exported: true}
	s.scripts = append(s.scripts, name)
	s.runScript(name, script)
	s.variables["config_file"], s.variables["config_directory"] = outerFile, outerFolder
	if s.end == running && len(s.menu) == 0 {
		s.scripts = s.scripts[:len(s.scripts)-1]
	}
}

func (s *shell) reportMissing(f File, c call) {
	switch {
	case f.Node != nil || f.Unread != "":
	case c.place.File == "":
		s.report(MissingScript, f.Doubt, "GRUB's script %s is missing", f)
	default:
		s.report(MissingScript, f.Doubt, "%s runs %s, which is missing", c.place, f)
	}
}

// source succeeds even if the file is missing.
func (s *shell) source(c call) status {
	if len(c.args) != 1 {
		return badArgument
	}
	s.runFile(s.findFile(c.args[0], c.doubt), c)
	return succeeded
}

// configfile runs a script in a new context. If that makes a menu, GRUB shows it, and nothing after the command runs.
func (s *shell) configfile(c call) status {
	if len(c.args) != 1 {
		return badArgument
	}
	f := s.findFile(c.args[0], c.doubt)
	if s.scope.inEntry && slices.Contains(s.scripts, f.String()) {
		s.doubtAll(fmt.Sprintf("%s goes back to the menu of %s", c.place, f))
		s.end = left
		return succeeded
	}
	outer := s.openContext()
	s.runFile(f, c)
	if s.end == running && len(s.menu) > 0 {
		s.end = menuShown
	}
	if s.end == running {
		s.doubtAll(s.menuDoubt)
		s.context = outer
	}
	return succeeded
}
