// Package bls knows the Boot Loader Specification: its files, its order, and what systemd-boot makes of them.
package bls

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
)

// Paths from the root of a boot partition.
const (
	EntriesDir     = "/loader/entries"
	UKIDir         = "/EFI/Linux"
	LoaderConfPath = "/loader/loader.conf"
	// SrelPath holds Srel, which says that EntriesDir follows the specification.
	SrelPath = "/loader/entries.srel"
	Srel     = "type1\n"
)

// FallbackPath returns the program that firmware starts on a disk it has no entry for.
func FallbackPath(a arch.Arch) string {
	return "/EFI/BOOT/BOOT" + strings.ToUpper(arch.NamesOf(a).EFI) + ".EFI"
}

// An Entry is a boot entry: a file in EntriesDir, or a unified kernel image in UKIDir.
type Entry struct {
	// File is its path, which holds its id and its boot counter.
	File string `json:"file"`

	Title        string `json:"title,omitempty"`
	Version      string `json:"version,omitempty"`
	SortKey      string `json:"sort_key,omitempty"`
	MachineID    string `json:"machine_id,omitempty"`
	Architecture string `json:"architecture,omitempty"`

	Linux   string `json:"linux,omitempty"`
	EFI     string `json:"efi,omitempty"`
	UKI     string `json:"uki,omitempty"`
	UKIURL  string `json:"uki_url,omitempty"`
	Profile string `json:"profile,omitempty"`

	Initrds    []string `json:"initrds,omitempty"`
	Options    string   `json:"options,omitempty"`
	Devicetree string   `json:"devicetree,omitempty"`
	// Overlays are separated by spaces.
	Overlays string   `json:"devicetree_overlay,omitempty"`
	Extra    []string `json:"extra,omitempty"`
	// Other has the keys that the specification does not, such as Fedora's grub_class.
	Other map[string]string `json:"other,omitempty"`

	// mixesPrograms is set if its file has two different keys of programKeys.
	mixesPrograms bool
	// profileName is set for a profile of a unified kernel image in UKIDir, other than its first.
	profileName string
}

// programKeys are those that say what an entry starts.
var programKeys = []string{"linux", "efi", "uki", "uki-url"}

// A key is where the value of one goes: into a string, of which the last wins, or into a list.
type key struct {
	name string
	one  *string
	many *[]string
}

func (e *Entry) keys() []key {
	return []key{
		{"title", &e.Title, nil},
		{"version", &e.Version, nil},
		{"sort-key", &e.SortKey, nil},
		{"machine-id", &e.MachineID, nil},
		{"architecture", &e.Architecture, nil},
		{"linux", &e.Linux, nil},
		{"efi", &e.EFI, nil},
		{"uki", &e.UKI, nil},
		{"uki-url", &e.UKIURL, nil},
		{"profile", &e.Profile, nil},
		{"initrd", nil, &e.Initrds},
		{"devicetree", &e.Devicetree, nil},
		{"devicetree-overlay", &e.Overlays, nil},
		{"extra", nil, &e.Extra},
		{"options", &e.Options, nil},
	}
}

// Text returns a Type #1 entry's file. No value may hold a line break.
func (e *Entry) Text() string {
	var b strings.Builder
	for _, k := range e.keys() {
		values := k.many
		if values == nil {
			values = &[]string{*k.one}
		}
		for _, v := range *values {
			if strings.HasPrefix(v, `"`) && strings.HasSuffix(v, `"`) {
				v = `"` + v + `"` // the loader takes one pair away
			}
			if v != "" {
				b.WriteString(k.name + " " + v + "\n")
			}
		}
	}
	return b.String()
}

// Settings yields the keys and values of a file as systemd-boot reads them. Any of separators parts the two.
func Settings(text, separators string) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		text, _, _ := strings.Cut(text, "\x00")
		for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == '\r' }) {
			line = strings.Trim(line, " \t")
			i := strings.IndexAny(line, separators)
			if i < 0 || line[0] == '#' {
				continue
			}
			value := strings.TrimLeft(line[i:], separators)
			if len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
				value = value[1 : len(value)-1]
			}
			if !yield(line[:i], value) {
				return
			}
		}
	}
}

// ParseEntry reads a Type #1 entry as systemd-boot does. So a byte-order mark becomes part of the first key.
func ParseEntry(file, text string) *Entry {
	e := &Entry{File: file, Other: map[string]string{}}
	keys := map[string]key{}
	for _, k := range e.keys() {
		keys[k.name] = k
	}
	programs := map[string]bool{}
	for name, value := range Settings(text, " \t") {
		if slices.Contains(programKeys, name) {
			programs[name] = true
		}
		switch k, known := keys[name]; {
		case !known:
			e.Other[name] = value
		case k.many != nil:
			*k.many = append(*k.many, value)
		case name == "options" && e.Options != "":
			e.Options += " " + value
		case name == "linux" || name == "efi":
			e.Linux, e.EFI = "", ""
			fallthrough
		default:
			*k.one = value
		}
	}
	e.mixesPrograms = len(programs) > 1
	return e
}

// ParseUKI returns the entry of a unified kernel image, or nil if its os-release gives it no name.
func ParseUKI(file, osRelease, cmdline string) *Entry {
	os := map[string]string{}
	for key, value := range Settings(osRelease, "=") {
		os[key] = value
	}
	e := &Entry{
		File: file, UKI: file, Options: strings.TrimSuffix(cmdline, "\n"),
		Title:   cmp.Or(os["PRETTY_NAME"], os["IMAGE_ID"], os["NAME"], os["ID"]),
		Version: cmp.Or(os["IMAGE_VERSION"], os["VERSION"], os["VERSION_ID"], os["BUILD_ID"]),
		SortKey: cmp.Or(os["IMAGE_ID"], os["ID"]),
	}
	if e.Title == "" {
		return nil
	}
	return e
}

// SetProfile makes the entry of a unified kernel image that of one of its profiles, given the text of its .profile section.
func (e *Entry) SetProfile(number int, text string) {
	settings := maps.Collect(Settings(text, "="))
	title := settings["TITLE"]
	if number > 0 {
		e.Profile = strconv.Itoa(number)
		e.profileName = cmp.Or(settings["ID"], e.Profile)
		byNumber := fmt.Sprintf("Profile #%d", number+1)
		title = cmp.Or(title, settings["ID"], byNumber)
	}
	if title != "" {
		e.Title += " (" + title + ")"
	}
}

// ProfileNumber returns which profile of a unified kernel image the entry starts.
func (e *Entry) ProfileNumber() int {
	number, err := strconv.ParseUint(e.Profile, 10, 31)
	if err != nil {
		return 0 // the loader ignores the line
	}
	return int(number)
}

// withProfile adds the entry's profile to a name, if the loader does.
func (e *Entry) withProfile(name string) string {
	if e.profileName == "" {
		return name
	}
	return name + "@" + e.profileName
}

// Program returns the path of what the entry starts.
func (e *Entry) Program() string { return cmp.Or(e.Linux, e.EFI, e.UKI) }

var (
	idSyntax       = regexp.MustCompile(`^[A-Za-z0-9+_.-]+$`)
	fileName       = regexp.MustCompile(`(?s)^(.*?)(?:\+(\d{1,9})(?:-(\d{1,9}))?)?(\.(?i:conf|efi))?$`)
	profileOfImage = regexp.MustCompile(`(?s)^(.*?\.(?i:efi))(@.+)$`)
)

// IDOf returns the id in the loader's name for an entry, which is that without its counter and its suffix.
// So the id of "a+3.efi@rescue", a profile of a unified kernel image, is "a@rescue".
func IDOf(name string) string {
	var profile string
	if match := profileOfImage.FindStringSubmatch(name); match != nil {
		name, profile = match[1], match[2]
	}
	return fileName.FindStringSubmatch(name)[1] + profile
}

// ID returns the entry's id.
func (e *Entry) ID() string { return e.withProfile(e.fileID()) }

// fileID returns the id that all profiles of an image share.
func (e *Entry) fileID() string { return fileName.FindStringSubmatch(path.Base(e.File))[1] }

// Tries returns the boot counter. Without one, left is -1.
func (e *Entry) Tries() (left, done int) {
	match := fileName.FindStringSubmatch(path.Base(e.File))
	left, _ = strconv.Atoi(cmp.Or(match[2], "-1"))
	done, _ = strconv.Atoi(match[3])
	return left, done
}

// FileFor returns the path of an entry. Tries starts boot counting if it is not zero.
func FileFor(id string, tries int, unified bool) string {
	if tries > 0 {
		id += "+" + strconv.Itoa(tries)
	}
	if unified {
		return UKIDir + "/" + id + ".efi"
	}
	return EntriesDir + "/" + id + ".conf"
}

// CheckID reports why id cannot name an entry.
func CheckID(id string) error {
	switch {
	case !idSyntax.MatchString(id) || len(id) > 200:
		return fmt.Errorf("%q cannot name an entry: use up to 200 letters, digits and + _ . -", id)
	case IDOf(id+".conf") != id:
		return fmt.Errorf("%q ends like a boot counter; set tries instead", id)
	case strings.HasPrefix(id, "auto-"):
		return fmt.Errorf(`%q cannot name an entry: systemd-boot keeps names that start with "auto-" for itself`, id)
	}
	return nil
}
