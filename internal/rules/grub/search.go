package grub

import (
	"cmp"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/tree"
)

// A searchKey is what a search goes by, in the words of a message.
type searchKey string

const (
	byFile  searchKey = "file"
	byLabel searchKey = "label"
	byUUID  searchKey = "UUID"
)

// A query is one search.
type query struct {
	key   searchKey
	value string
	// target is the variable that gets the device's name, or "".
	target string
	// hints are devices to try first.
	hints []string
}

var searchOptions = []option{
	{"file", 'f', noArgument},
	{"label", 'l', noArgument},
	{"fs-uuid", 'u', noArgument},
	{"set", 's', mayHaveArgument},
	{"no-floppy", 'n', noArgument},
	{"efidisk-only", 0, noArgument},
	{"cryptodisk-only", 0, noArgument},
	{"root-dev-only", 'r', noArgument},
	{"hint", 'h', needsArgument},
	{"hint-efi", 0, needsArgument},
	{"hint-bios", 0, needsArgument},
	{"hint-baremetal", 0, needsArgument},
	{"hint-ieee1275", 0, needsArgument},
	{"hint-arc", 0, needsArgument},
}

func (s *shell) search(c call) status {
	p := parseOptions(c.args, searchOptions)
	q := query{hints: slices.Concat(p.values["hint"], p.values["hint-efi"])}
	if p.has("set") {
		q.target = cmp.Or(p.value("set"), "root")
	}
	switch {
	case len(p.operands) > 0:
		q.value = p.operands[0]
	case p.value("set") != "": // in "search --set UUID", the option has taken the operand
		q.value, q.target = p.value("set"), "root"
	default:
		return badArgument
	}
	switch {
	case strings.HasPrefix(q.value, "--"):
		s.doubtAll(c.unknownResult())
		return badArgument
	case p.has("label"):
		q.key = byLabel
	case p.has("fs-uuid"):
		q.key = byUUID
	case p.has("file"):
		q.key = byFile
	default:
		return badArgument
	}
	return s.runQuery(q, c)
}

var searchCommands = map[string]searchKey{"search.file": byFile, "search.fs_label": byLabel, "search.fs_uuid": byUUID}

// searchByName runs such as "search.fs_uuid UUID VARIABLE HINT...".
func (s *shell) searchByName(c call) status {
	if len(c.args) == 0 {
		return badArgument
	}
	q := query{key: searchCommands[c.name], value: c.args[0]}
	if len(c.args) > 1 {
		q.target, q.hints = c.args[1], c.args[2:]
	}
	return s.runQuery(q, c)
}

func (s *shell) runQuery(q query, c call) status {
	var devices []*Device
	for _, hint := range q.hints {
		if d, _ := s.device(hint); d != nil {
			devices = append(devices, d)
		}
	}
	var unknown string
	for _, d := range append(devices, s.Devices...) {
		matches, doubt := s.matches(d, q)
		if matches {
			s.set(q.target, d.Name, c.doubt)
			return status{doubt: c.doubt}
		}
		unknown = cmp.Or(unknown, doubt)
	}

	unknown = cmp.Or(unknown, s.hiddenDevice())
	isBuiltIn := c.place.File == builtInScript || strings.HasPrefix(c.place.File, "("+MemdiskName+")")
	// A CD's mark is not on a volume that cannot be read, and a name that is no path is nowhere.
	if q.key == byFile && (strings.HasPrefix(q.value, "/.disk/") || !strings.HasPrefix(q.value, "/")) {
		unknown = ""
	}
	doubt := cmp.Or(c.doubt, unknown)
	s.doubtVariable(q.target, doubt)
	kind := NoMatch
	if s.testing || q.key == byFile && isBuiltIn {
		kind = NoMatchExpected
	}
	if unknown == "" {
		s.report(kind, doubt, "%s searches for the %s %s, which no filesystem has", c.place, q.key, q.value)
	}
	return status{code: codeFileNotFound, doubt: doubt}
}

// matches reports whether a search finds a device. If not, the doubt says why it may all the same.
func (s *shell) matches(d *Device, q query) (matches bool, doubt string) {
	s.spend(commandCost + len(q.value))
	switch {
	case d.Format == "" || d.Format == encryptedFormat:
		return false, ""
	case q.key == byLabel:
		return d.Label != "" && d.Label == q.value && s.canRead(d), ""
	case q.key == byUUID:
		return d.UUID != "" && strings.EqualFold(d.UUID, q.value) && s.canRead(d), ""
	case s.moduleLackedFor(d) != "":
		return false, ""
	}
	f := s.look(File{Path: q.value, Device: d})
	return f.Node != nil && f.Node.Kind == tree.File && s.canRead(d), cmp.Or(f.Unread, f.Doubt)
}
