package inspect

import (
	"cmp"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	byteOrderMark = "\ufeff"
	// driversDir has the EFI drivers that systemd-boot loads first.
	driversDir = "/EFI/systemd/drivers"
)

// A menu is that of systemd-boot, or of a loader that is taken to follow the Boot Loader Specification.
type menu struct {
	*inspector
	esp  Files
	kind string
	// rules are those of the real systemd-boot, and for any other loader, the specification's.
	rules bls.SystemdBoot
	// incomplete, unless it is "", says why the menu may have more entries.
	incomplete string
}

func (in *inspector) readMenu(esp *Part, files Files) {
	m := &menu{inspector: in, esp: files}
	if in.Loader != nil {
		m.kind, m.rules = in.Loader.Kind, in.Loader.systemd
	}
	switch m.kind {
	case UKI:
		m.readLoneUKI(esp)
	case GRUB:
		in.noteBoot(esp)
		in.followGRUB(esp, files)
	default:
		m.readEntries(esp)
		if boot := in.noteBoot(esp); boot != esp && m.reaches(boot) {
			m.readEntries(boot)
		}
		m.finish()
	}
}

// noteBoot returns the partition that is $BOOT.
func (in *inspector) noteBoot(esp *Part) *Part {
	boot := esp
	if i := slices.IndexFunc(in.disk.Parts, func(p *Part) bool { return p.Type == partition.XBOOTLDR && p != esp }); i >= 0 {
		boot = in.disk.Parts[i]
	}
	in.Boot = boot.Number
	if boot.Size < bls.LeastShared && boot.Number > 0 {
		in.find(Note, "small-boot", "$BOOT is %s, whose %s are too little for other systems to share", boot, bytesize.Format(boot.Size))
	}
	return boot
}

// reaches reports whether the loader reads an XBOOTLDR partition, and says why if it does not.
func (m *menu) reaches(p *Part) bool {
	switch {
	case m.kind != SystemdBoot:
		return true
	case m.Table != partition.GPT:
		m.find(Error, "unread-xbootldr", "systemd-boot looks for %s only in a GPT, so it misses the entries there; use GPT or GRUB", p)
	case p.IsFAT():
		refusal := fat.FirmwareRefusal(p.Content)
		if refusal == "" {
			return true
		}
		m.find(Error, "unread-xbootldr", "systemd-boot misses the entries on %s, which firmware does not mount: %s", p, refusal)
	case len(m.esp.List(driversDir)) > 0:
		m.skip("loader", "whether a driver in %s reads %s", driversDir[1:], p)
		return true
	default:
		format := cmp.Or(p.Filesystem.Format, "filesystem")
		m.find(Warning, "unread-xbootldr", "systemd-boot needs an EFI driver to read the %s on %s", format, p)
	}
	return false
}

// readLoneUKI describes a unified kernel image that the firmware starts by itself.
func (m *menu) readLoneUKI(esp *Part) {
	image := m.Loader.program.Profiles()[0]
	described := bls.ParseUKI(m.Loader.Path, "ID=Linux\n"+image.Text(".osrel"), image.Text(".cmdline"))
	if described == nil { // its own os-release has emptied the name
		described = bls.ParseUKI(m.Loader.Path, "ID=Linux", image.Text(".cmdline"))
	}
	e := &Entry{ID: described.ID(), Partition: esp.Number, Entry: described, files: m.esp}
	m.Entries = []*Entry{e}
	m.Default, m.DefaultReason = e.ID, "the firmware starts it, with no menu"
	m.checkStart(e, m.Loader.program)
}

// finish orders the entries, chooses the default, and checks each.
func (m *menu) finish() {
	slices.SortStableFunc(m.Entries, func(a, b *Entry) int {
		order, _ := m.rules.Compare(a.Entry, b.Entry)
		return order
	})
	switch {
	case m.incomplete != "" && len(m.Entries) == 0:
		m.skip("menu", "the menu, as %s", m.incomplete)
	case len(m.Entries) == 0 && m.kind == SystemdBoot && m.esp.File(windowsLoader) != nil:
		m.skip("menu", "Windows, which is all that systemd-boot has to start")
	case len(m.Entries) == 0 && m.kind == SystemdBoot:
		m.find(Error, "no-entries", "systemd-boot has no entry to start")
	case len(m.Entries) > 0 && m.kind != OtherEFI:
		m.choose()
	}
	for _, e := range m.Entries {
		m.checkEntry(e)
	}
	m.checkSortKeys()
}

const windowsLoader = "/EFI/Microsoft/Boot/bootmgfw.efi"

func (m *menu) readEntries(p *Part) {
	files, err := m.filesOf(p)
	if err != nil {
		m.incomplete = fmt.Sprintf("%s was not read", p)
		return
	}
	for _, dir := range []string{bls.EntriesDir, bls.UKIDir} {
		for _, f := range files.List(dir) {
			name, suffix := path.Join(dir, f.Name), strings.ToLower(path.Ext(f.Name))
			switch {
			case f.Kind != tree.File || f.Name[0] == '.':
			case dir == bls.EntriesDir && suffix == ".conf":
				text := files.Text(name)
				m.add(&Entry{Partition: p.Number, Entry: bls.ParseEntry(name, text), files: files, text: text})
			case dir == bls.UKIDir && suffix == ".efi":
				for _, described := range m.readUKI(name, f.Content) {
					m.add(&Entry{Partition: p.Number, Entry: described, files: files})
				}
			}
		}
	}
}

func (m *menu) add(e *Entry) {
	e.ID = e.Entry.ID()
	e.setTries()
	if m.shows(e) {
		m.Entries = append(m.Entries, e)
	}
}

// readUKI returns an entry for each profile of a unified kernel image that the loader shows.
func (m *menu) readUKI(name string, c tree.Content) (entries []*bls.Entry) {
	if !m.about("").isReadable(c, name[1:]) {
		m.incomplete = name[1:] + " was not read"
		return nil
	}
	f, err := pe.Read(c)
	if err != nil {
		m.find(Error, "bad-program", "%s is left out of the menu: %v", name[1:], err)
		return nil
	}
	if f.Machine != arch.NamesOf(m.Arch).PE {
		m.find(Warning, "wrong-architecture", "%s is left out of the menu: it is not for %s", name[1:], m.Arch)
		return nil
	}
	profiles := f.Profiles()
	if len(profiles) > 1 && !m.rules.ShowsProfiles() {
		m.find(Note, "hidden-entry", "%s has %d profiles, and systemd-boot before 257 shows only the first", name[1:], len(profiles))
		profiles = profiles[:1]
	}
	for number, profile := range profiles {
		e := bls.ParseUKI(name, profile.Text(".osrel"), profile.Text(".cmdline"))
		if e == nil {
			continue
		}
		if m.rules.ShowsProfiles() {
			e.SetProfile(number, profile.Text(pe.ProfileSection))
		}
		entries = append(entries, e)
	}
	if entries == nil {
		m.find(Error, "hidden-entry", "%s is left out of the menu: it has no .osrel section with a name", name[1:])
	}
	return entries
}

// checkMark reports a file that starts with a byte-order mark, of UTF-8 or UTF-16.
func (r reporter) checkMark(severity Severity, name, text string) {
	const advice = "save it as UTF-8 without one"
	switch {
	case strings.HasPrefix(text, byteOrderMark):
		r.find(severity, "byte-order-mark", "%s starts with a byte-order mark, so the loader misses its first line; %s", name[1:], advice)
	case strings.HasPrefix(text, "\xff\xfe"), strings.HasPrefix(text, "\xfe\xff"):
		r.find(severity, "byte-order-mark", "%s starts with UTF-16's byte-order mark, so the loader misses it all; %s", name[1:], advice)
	}
}

// shows reports whether an entry is in the menu, and says why if it is not.
func (m *menu) shows(e *Entry) bool {
	r := m.aboutEntry(e)
	why := m.rules.Hides(e.Entry, m.Arch)
	if why == "" {
		r.checkMark(Warning, e.File, e.text)
	} else {
		r.checkMark(Error, e.File, e.text)
	}
	switch {
	case why != "" && e.Architecture != "" && !strings.EqualFold(e.Architecture, arch.NamesOf(m.Arch).EFI):
		r.find(Note, "wrong-architecture", "it is left out of the menu: %s", why)
	case why != "":
		r.find(Warning, "hidden-entry", "it is left out of the menu: %s", why)
		if e.UKIURL != "" && m.rules.KnowsUKIKeys() {
			m.incomplete = "an entry needs the network"
		}
	case e.files.File(e.Program()) == nil:
		r.find(Error, "missing-file", "%s is missing, so the entry is left out of the menu", e.Program())
	default:
		return m.kind != SystemdBoot || !strings.EqualFold(path.Join("/", e.EFI), m.Loader.Path)
	}
	return false
}

// choose does as systemd-boot does on a machine whose NVRAM names no entry.
func (m *menu) choose() {
	text := m.esp.Text(bls.LoaderConfPath)
	m.about("").checkMark(Warning, bls.LoaderConfPath, text)
	settings := maps.Collect(bls.Settings(text, " \t"))
	if settings["timeout"] == "menu-force" {
		m.find(Warning, "no-timeout", "loader.conf has timeout menu-force, so the menu waits for a key")
	}
	if m.incomplete != "" {
		m.skip("menu", "other entries, of which one may be the default, as %s", m.incomplete)
	}
	if e := m.preferred(settings["preferred"]); e != nil {
		m.Default, m.DefaultReason = e.ID, "loader.conf has preferred "+settings["preferred"]
		return
	}

	pattern := settings["default"]
	matching := slices.DeleteFunc(slices.Clone(m.Entries), func(e *Entry) bool { return !m.rules.Matches(pattern, e.Entry) })
	if len(matching) == 0 {
		m.explainUnmatched(pattern)
		m.chooseFirst()
		return
	}
	// Under a pattern that others match too, a bad entry sorts behind them.
	e := matching[0]
	isOfOtherFile := func(other *Entry) bool { return other.File != e.File || other.Partition != e.Partition }
	if e.TriesLeft != nil && !slices.ContainsFunc(matching, isOfOtherFile) && slices.ContainsFunc(m.Entries, isOfOtherFile) {
		m.about(e.ID).find(Warning, "default-defeats-counting",
			"loader.conf has default %s, so the loader starts it even when its tries are used up", pattern)
	}
	m.Default, m.DefaultReason = e.ID, "loader.conf has default "+pattern
}

func (m *menu) explainUnmatched(pattern string) {
	switch {
	case pattern == "" || pattern[0] == '@' || m.incomplete != "":
	case strings.HasPrefix(pattern, "auto-"):
		m.skip("menu", "the default %s, which starts instead if the loader finds that system by itself", pattern)
	default:
		form := "with the suffix"
		if m.rules.NamesHaveCounter {
			form += " and any boot counter"
		}
		m.find(Warning, "unknown-default", "loader.conf has default %s, which matches no entry; it must match a file's name, %s",
			pattern, form)
	}
}

// preferred returns the first entry that matches loader.conf's preferred and has tries left, or nil.
func (m *menu) preferred(pattern string) *Entry {
	if pattern == "" {
		return nil
	}
	if !m.rules.KnowsPreferred() {
		m.find(Warning, "unknown-default", "loader.conf has preferred %s, which systemd-boot ignores before version 260", pattern)
		return nil
	}
	for _, e := range m.Entries {
		left, _ := e.Tries()
		if left != 0 && m.rules.Matches(pattern, e.Entry) {
			return e
		}
	}
	return nil
}

func (m *menu) chooseFirst() {
	i := slices.IndexFunc(m.Entries, func(e *Entry) bool { return m.rules.MayStartUnasked(e.Entry) })
	switch {
	case i > 0:
		m.Default, m.DefaultReason = m.Entries[i].ID, "it is the first in the menu that starts no other profile than an image's first"
	case len(m.Entries) == 1:
		m.Default, m.DefaultReason = m.Entries[0].ID, "it is the only entry"
	default:
		_, reason := m.rules.Compare(m.Entries[0].Entry, m.Entries[1].Entry)
		m.Default, m.DefaultReason = m.Entries[0].ID, fmt.Sprintf("it is first in the menu, ahead of %q: %s", m.Entries[1].ID, reason)
	}
}

// checkSortKeys notices versions in the place of sort keys, which ascend where versions descend.
func (m *menu) checkSortKeys() {
	hasVersionAsKey := func(e *Entry) bool { return e.SortKey != "" && e.SortKey == e.Version }
	for i := 1; i < len(m.Entries); i++ {
		before, e := m.Entries[i-1], m.Entries[i]
		if hasVersionAsKey(before) && hasVersionAsKey(e) && before.SortKey != e.SortKey {
			m.find(Warning, "version-as-sort-key",
				"entries have their version as their sort-key, so they sort as text and the lowest comes first; give them one sort-key")
		}
	}
}
