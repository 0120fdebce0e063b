package grub

import (
	"cmp"
	"slices"
	"strings"
)

const envSignature = "# GRUB Environment Block\n"

var envOptions = []option{{"file", 'f', needsArgument}, {"skip-sig", 's', noArgument}}

// envFile returns the block that load_env or save_env means, and the variables that the command names.
func (s *shell) envFile(c call) (f File, names []string) {
	p := parseOptions(c.args, envOptions)
	if p.has("file") {
		return s.findFile(p.value("file"), c.doubt), p.operands
	}
	prefix := s.variables["prefix"]
	return s.findFile(prefix.value+"/grubenv", cmp.Or(c.doubt, prefix.doubt)), p.operands
}

func (s *shell) loadEnv(c call) status {
	f, names := s.envFile(c)
	text, ok := s.read(f)
	block, isBlock := strings.CutPrefix(text, envSignature)
	if !ok || !isBlock {
		return notFound
	}
	values := parseEnv(block)
	s.spend(commandCost * (len(values) + len(s.saved)) * (1 + len(names)))
	for key, v := range s.saved {
		if key.file == f.String() {
			values[key.name] = v
		}
	}
	for name, v := range values {
		if s.gaveUp == "" && (len(names) == 0 || slices.Contains(names, name)) {
			s.set(name, v.value, v.doubt)
			s.loadedChoices[name] = v.value
		}
	}
	return succeeded
}

// saveEnv writes nothing, but a later load_env sees the values.
func (s *shell) saveEnv(c call) status {
	f, names := s.envFile(c)
	if f.Node == nil {
		return status{code: codeFileNotFound, doubt: cmp.Or(f.Unread, f.Doubt)}
	}
	for _, name := range names {
		s.saved[savedKey{f.String(), name}] = s.variables[name]
	}
	return succeeded
}

// parseEnv reads a block after its signature. A backslash protects the next byte of a value, which must end with its line.
func parseEnv(block string) map[string]variable {
	values := map[string]variable{}
	for block != "" {
		if block[0] == '#' {
			_, block, _ = strings.Cut(block, "\n")
			continue
		}
		name, rest, _ := strings.Cut(block, "=")
		var value strings.Builder
		i := 0
		for ; i < len(rest) && rest[i] != '\n'; i++ {
			if rest[i] == '\\' && i+1 < len(rest) {
				i++
			}
			value.WriteByte(rest[i])
		}
		if i == len(rest) {
			break
		}
		values[name] = variable{value: value.String()}
		block = rest[i+1:]
	}
	return values
}
