package inspect

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/rules/bls"
)

// lineOf returns the place of the first line of an entry's file that holds text.
func (e *Entry) lineOf(text string) string {
	before, _, _ := strings.Cut(e.text, text)
	return fmt.Sprintf("%s:%d", e.File[1:], strings.Count(before, "\n")+1)
}

// aboutEntry returns a reporter that doubts what it cannot be sure of: that the loader reads the entry, or that its files are as they seem.
func (m *menu) aboutEntry(e *Entry) reporter {
	r := m.about(e.ID)
	if m.kind == OtherEFI && m.Loader.program != nil && !isShim(m.Loader.program) {
		r = r.doubting("the loader is not one that bootproof knows")
	}
	return r.doubting(strings.Join(e.files.Caveats, ", and "))
}

func (m *menu) checkEntry(e *Entry) {
	r := m.aboutEntry(e)
	if strings.Contains(e.Options, "$kernelopts") {
		r.find(Error, "kernelopts", "%s has $kernelopts, which only GRUB expands, from its grubenv; write the options out",
			e.lineOf("$kernelopts"))
	}
	if left, _ := e.Tries(); left > 0 && !m.rules.CountsTries(e.Entry) {
		r.find(Warning, "uncounted-tries", "systemd-boot %d counts tries only for linux and uki, so it never gives up on this entry",
			m.rules.Major)
	}
	for _, name := range slices.Concat([]string{e.Devicetree}, e.Initrds, strings.Fields(e.Overlays)) {
		switch {
		case name == "" || e.files.File(name) != nil:
		case strings.Contains(name, "$"):
			r.find(Error, "missing-file", "%s has %q, which systemd-boot takes for one file's name; only GRUB expands variables",
				e.lineOf(name), name)
		default:
			r.find(Error, "missing-file", "%s is missing", name)
		}
	}
	if program, _ := r.checkProgram(e.files.Find(e.Program()), e.Program()); program != nil {
		m.checkStart(e, program)
	}
}

// checkStart follows an entry from the start of its program.
func (m *menu) checkStart(e *Entry, program *pe.File) {
	r := m.aboutEntry(e)
	l := launch{name: e.Program(), place: fmt.Sprint(e.Partition, e.Program()), kernel: program, options: e.Options}
	if e.UKI == e.File {
		l.options = ""
	}
	if e.Linux != "" {
		for _, name := range e.Initrds {
			l.initrds = append(l.initrds, initrdFile{name: name, place: fmt.Sprint(e.Partition, name), content: e.files.File(name)})
			l.added += "initrd=" + path.Join("/", name) + " "
		}
	}
	if !isUKI(program) {
		if e.Linux == "" && !isKernel(program) {
			m.skip("program", "all that %s does", e.Program())
			return
		}
		r.checkKernel(l)
		return
	}

	profile := e.ProfileNumber()
	if e.UKI != e.File && !m.rules.KnowsUKIKeys() && profile > 0 {
		r.find(Warning, "unknown-profile", "systemd-boot %d does not know the key profile, and starts the first", m.rules.Major)
		profile = 0
	}
	if hasAddons(e.files, e.Program()) {
		m.skip("addons", "the addons of %s, which may add to its command line and its initramfs", e.Program())
		r = r.doubting("addons may change its command line")
	}
	r.checkUKI(l, program, profile)
}

// hasAddons reports whether systemd's stub would find programs that add to a unified kernel image.
func hasAddons(files Files, image string) bool {
	withoutCounter := path.Join(path.Dir(image), bls.IDOf(path.Base(image))+".efi")
	for _, folder := range []string{"/loader/addons", withoutCounter + ".extra.d"} {
		for _, f := range files.List(folder) {
			if strings.HasSuffix(strings.ToLower(f.Name), ".addon.efi") {
				return true
			}
		}
	}
	return false
}
