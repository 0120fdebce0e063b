package inspect

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/rules/grub"
)

// A grubEntry is an entry that leads to no further menu.
type grubEntry struct {
	*grub.Entry
	id string
}

// run runs GRUB, and reports its menu, its default and what is wrong with each entry.
func (g *grubRun) run() {
	start := grub.Run(g.machine)
	if start.Doubt != "" {
		g.skip("grub-script", "all that GRUB does, as %s", start.Doubt)
	}
	var entries []grubEntry
	switch {
	case start.Menu != nil:
		g.reportProblems(g.about(""), start.Problems, false)
		entries = g.flatten(start.Menu, "", map[string]bool{})
		g.chooseDefault(start.Menu, entries)
	case start.Boot.Loader != "":
		start.ID, start.Place.File = "grub.cfg", g.Loader.Path
		entries = []grubEntry{{start, start.ID}}
		g.Default, g.DefaultReason = start.ID, "GRUB's script boots it, with no menu"
	default:
		g.explainPrompt(start)
	}

	for _, e := range entries {
		g.Entries = append(g.Entries, g.describe(e))
	}
	// The default goes first, as others may share the initramfs that is unpacked for it.
	hasLoaded := false
	if i := slices.IndexFunc(entries, func(e grubEntry) bool { return e.id == g.Default }); i >= 0 {
		hasLoaded = entries[i].Boot.Program.Node != nil
		g.checkEntry(entries[i])
		entries = slices.Delete(entries, i, i+1)
	}
	for _, e := range entries {
		g.checkEntry(e)
	}
	g.reportDamage(!hasLoaded && !g.isGuess)
}

// reportDamage reports the damaged filesystems that GRUB has looked at. A search looks at some that the boot does not need.
func (g *grubRun) reportDamage(wasNeeded bool) {
	severity := Warning
	if wasNeeded {
		severity = Error
	}
	for _, err := range g.damage {
		g.find(severity, "damaged-filesystem", "%v", err)
	}
}

// explainPrompt says why GRUB has nothing to start.
func (g *grubRun) explainPrompt(start *grub.Entry) {
	if g.isGuess {
		g.skip("menu", "the menu, as no grub.cfg was found")
		return
	}
	// What goes wrong after a filesystem could not be read says nothing of the image.
	certain := slices.DeleteFunc(slices.Clone(start.Problems), func(p grub.Problem) bool { return p.Doubt != "" })
	g.reportProblems(g.about(""), certain, start.Doubt == "" || len(certain) == 1 && certain[0].Kind == grub.BadSyntax)
	if start.Doubt != "" {
		return
	}
	if start.Leaves {
		g.find(Error, "no-entries", "GRUB's script leaves GRUB without starting anything")
	} else {
		g.find(Error, "no-entries", "GRUB has no entry to start, and stops at its prompt")
	}
}

var problemCodes = map[grub.ProblemKind]string{
	grub.NoMatch:         "failed-search",
	grub.NoMatchExpected: "failed-search",
	grub.MissingScript:   "no-grub-config",
	grub.BadSyntax:       "grub-syntax",
	grub.MissingModule:   "missing-module",
	grub.NoKernelopts:    "kernelopts",
	grub.OutOfOrder:      "grub-syntax",
	grub.CannotUnpack:    "bad-program",
	grub.CannotMount:     "grub-filesystem",
}

// reportProblems turns the errors that GRUB meets into findings. GRUB goes on after each, so most matter only if it then fails.
func (g *grubRun) reportProblems(r reporter, problems []grub.Problem, hasFailed bool) {
	for _, p := range problems {
		severity := Warning
		switch {
		case p.Kind == grub.NoMatchExpected && !hasFailed, p.Kind == grub.MissingScript && g.isGuess:
			continue
		case p.Kind == grub.NoMatchExpected:
			severity = Note
		case hasFailed || p.Kind == grub.NoKernelopts || p.Kind == grub.CannotUnpack:
			severity = Error
		}
		r.doubting(p.Doubt).find(severity, problemCodes[p.Kind], "%s", p.Message)
	}
}

// flatten lists the entries of a menu and of those that it leads to. It makes their ids differ.
func (g *grubRun) flatten(m *grub.Menu, prefix string, taken map[string]bool) (entries []grubEntry) {
	if m.Doubt != "" {
		g.skip("grub-script", "entries that the menu may also have, as %s", m.Doubt)
	}
	for _, e := range m.Entries {
		id := prefix + e.ID
		for n := 2; taken[id] || id == ""; n++ {
			id = fmt.Sprintf("%s%s #%d", prefix, e.ID, n)
		}
		taken[id] = true
		if e.Menu == nil {
			entries = append(entries, grubEntry{e, id})
			continue
		}
		g.reportProblems(g.about(id), e.Problems, false)
		entries = append(entries, g.flatten(e.Menu, id+">", taken)...)
	}
	return entries
}

// chooseDefault notes the entry that GRUB starts by itself.
func (g *grubRun) chooseDefault(m *grub.Menu, entries []grubEntry) {
	idOf := func(e *grub.Entry) string {
		return entries[slices.IndexFunc(entries, func(other grubEntry) bool { return other.Entry == e })].id
	}
	chosen, reason, doubt := g.descend(m)
	if g.failsToLoad(chosen) {
		for _, fallback := range m.Fallbacks {
			for fallback.Menu != nil {
				fallback = fallback.Menu.Default
			}
			if !g.failsToLoad(fallback) {
				chosen, reason = fallback, fmt.Sprintf("%q cannot be loaded, and grub.cfg sets this as the fallback", idOf(chosen))
				break
			}
		}
	}
	g.Default, g.DefaultReason = idOf(chosen), reason
	if doubt != "" {
		g.DefaultReason += "; but " + doubt
		g.skip("grub-script", "which entry is the default, as %s", doubt)
	}
}

// descend follows the defaults of a menu and of those that it leads to.
func (g *grubRun) descend(m *grub.Menu) (chosen *grub.Entry, reason, doubt string) {
	reason = m.Reason
	for ; m != nil; m = chosen.Menu {
		chosen = m.Default
		doubt = cmp.Or(doubt, m.DefaultDoubt, chosen.Doubt)
		if m.Unmatched != "" && doubt == "" {
			g.find(Warning, "unknown-default", "GRUB's default is %q, which names no entry of the menu, so the first starts", m.Unmatched)
		}
		if m.Waits && doubt == "" {
			g.find(Warning, "no-timeout", "GRUB's menu has no timeout, so it waits for a key")
		}
		if chosen.NeedsPassword && doubt == "" {
			g.find(Warning, "needs-password",
				"GRUB waits for a password before %q, as superusers is set; to boot unattended, make it --unrestricted", chosen.Title)
		}
	}
	return chosen, reason, doubt
}

// failsToLoad reports whether GRUB surely comes back from an entry.
func (g *grubRun) failsToLoad(e *grub.Entry) bool {
	program := e.Boot.Program
	switch {
	case e.Leaves || e.Doubt != "" || program.Unread != "":
		return false
	case program.Node == nil:
		return true
	}
	return e.Boot.Loader == grub.Linux && kernelFault(program.Node.Content) != nil
}

// describe returns an entry for the report. What GRUB does not say of it comes from a file of the Boot Loader Specification with its id.
func (g *grubRun) describe(e grubEntry) *Entry {
	b := e.Boot
	described := &Entry{ID: e.id, Entry: &bls.Entry{File: pathOf(e.Place.File)}}
	if p := g.parts[b.Program.Device]; p != nil {
		described.Partition = p.Number
		if snippet := g.snippetOf(e.Entry, p); snippet != nil {
			described.Entry = snippet
			described.setTries()
		}
	}

	described.Title, described.Initrds = e.Title, nil
	switch {
	case b.Loader == grub.Linux:
		described.Linux, described.Options = b.Program.Path, b.Options
	case b.Loader != "" && described.UKI == "":
		described.EFI, described.Options = b.Program.Path, b.Options
	}
	for _, f := range b.Initrds {
		described.Initrds = append(described.Initrds, f.Path)
	}
	if b.Devicetree != nil {
		described.Devicetree = b.Devicetree.Path
	}
	return described
}

// pathOf takes the device off the name of a file.
func pathOf(name string) string {
	if _, path, hasDevice := strings.Cut(name, ")"); hasDevice {
		return path
	}
	return name
}

// snippetOf returns the entry of the Boot Loader Specification that blscfg read, or that has the same id beside the program, or nil.
func (g *grubRun) snippetOf(e *grub.Entry, p *Part) *bls.Entry {
	if e.Snippet != nil && g.parts[e.Snippet.Device] != nil {
		p = g.parts[e.Snippet.Device]
	}
	files, err := g.readFiles(p)
	if err != nil {
		return nil
	}
	if e.Snippet != nil {
		return bls.ParseEntry(e.Snippet.Path, files.Text(e.Snippet.Path))
	}
	for _, f := range files.List(bls.EntriesDir) {
		if name := bls.EntriesDir + "/" + f.Name; strings.HasPrefix(f.Name, e.ID) && bls.IDOf(f.Name) == e.ID {
			return bls.ParseEntry(name, files.Text(name))
		}
	}
	if image := e.Boot.Program; image.Node != nil && strings.HasPrefix(image.Path, bls.UKIDir+"/") {
		if program, err := pe.Read(image.Node.Content); err == nil {
			return bls.ParseUKI(image.Path, program.Text(".osrel"), program.Text(".cmdline"))
		}
	}
	return nil
}
