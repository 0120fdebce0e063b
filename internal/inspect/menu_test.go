package inspect

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/tree"
)

// loaderOfVersion returns an EFI program that has the mark of a version of systemd-boot, and some more text.
func loaderOfVersion(t *testing.T, version, text string) string {
	t.Helper()
	return withSections(t, files{".mark": "#### LoaderInfo: systemd-boot " + version + " ####\x00" + text})
}

func TestMenuFollowsTheLoadersVersion(t *testing.T) {
	const conf, dir, linux = "/loader/loader.conf", "/loader/entries/", "linux /linux\n"
	const dropsCounter = "%.*ls%ls\x00"
	counted := files{conf: "default b.conf\n", dir + "b+3.conf": linux, dir + "c.conf": linux}
	capital := files{conf: "default B.conf\n", dir + "B+3.conf": linux, dir + "c.conf": linux}
	mixed := files{dir + "b.conf": "efi /linux\n" + linux}
	countedEFI := files{dir + "b+3.conf": "efi /linux\n"}
	preferred := files{conf: "preferred b.conf\ndefault a.conf\n", dir + "b+1.conf": linux, dir + "c.conf": linux}
	usedUp := files{conf: preferred[conf], dir + "b+0-1.conf": linux, dir + "c.conf": linux}

	for _, c := range []struct {
		version, text string
		changes       files
		wantDefault   string
		wantFindings  []string
	}{
		{"257.7", "", counted, "c", []string{"unknown-default"}},
		{"257.13", dropsCounter, counted, "b", []string{"default-defeats-counting"}},
		{"258", "", counted, "c", []string{"unknown-default"}},
		{"259", "", counted, "b", []string{"default-defeats-counting"}},
		{"257.13", dropsCounter, capital, "c", []string{"unknown-default"}},
		{"259", "", capital, "B", []string{"default-defeats-counting"}},
		{"257.13", dropsCounter, mixed, "b", nil},
		{"258", "", mixed, "a", []string{"hidden-entry"}},
		{"257.13", dropsCounter, countedEFI, "b", nil},
		{"258", "", countedEFI, "b", []string{"uncounted-tries"}},
		{"259", "", preferred, "a", []string{"ignores before version 260"}},
		{"260", "", preferred, "b", nil},
		{"260", "", usedUp, "a", nil},
	} {
		changes := maps.Clone(c.changes)
		changes[fallback] = loaderOfVersion(t, c.version, c.text)
		report, findings := faults(t, sound(t, changes), Options{})
		if report.Default != c.wantDefault || !slices.EqualFunc(findings, c.wantFindings, strings.Contains) {
			t.Errorf("%s with %q: got %q and %q, want %q and %q", c.version, c.changes, report.Default, findings, c.wantDefault, c.wantFindings)
		}
	}
}

// withProfiles returns a unified kernel image with three profiles, of which the second has a command line of its own.
func withProfiles(t *testing.T) string {
	t.Helper()
	stub, err := pe.Read(fixtures.Open(t, fixtures.Stub(t)))
	fixtures.Check(t, err)
	var sections []pe.Section
	for _, s := range [][2]string{
		{".osrel", "ID=u\nNAME=U"},
		{".linux", "x"},
		{".profile", "ID=main"},
		{".profil2", "ID=rescue\nTITLE=Rescue"},
		{".cmdline", "root=PARTLABEL=lost"},
		{".profil3", "# no id"},
	} {
		sections = append(sections, pe.Section{Name: s[0], Content: tree.Bytes(s[1])})
	}
	image, err := stub.With(sections...)
	fixtures.Check(t, err)
	data, err := tree.ReadAll(image)
	fixtures.Check(t, err)
	return strings.NewReplacer(".profil2", ".profile", ".profil3", ".profile").Replace(string(data))
}

func TestProfilesOfAUnifiedImage(t *testing.T) {
	const conf, image, lost = "/loader/loader.conf", "/EFI/Linux/u.efi", "error no-root"
	const all = "u:U u@rescue:U (Rescue) u@2:U (Profile #3)"
	uki := withProfiles(t)
	for _, c := range []struct {
		version               string
		changes               files
		wantMenu, wantDefault string
		wantFindings          []string
	}{
		{"256", files{image: uki}, "u:U", "u", nil},
		{"257", files{image: uki}, all, "u", []string{lost + ` entry "u@rescue"`}},
		{"257", files{image: uki, conf: "default u.efi@rescue"}, all, "u@rescue", []string{lost}},
		{"257", files{image: uki, conf: "default *@2"}, all, "u@2", []string{lost}},
		{"259", files{"/EFI/Linux/u+3.efi": uki, conf: "default u.efi@2"}, all, "u@2", []string{lost}},
		{"259", files{"/u": uki, entry: "uki /u"}, "a:", "a", nil},
		{"259", files{"/u": uki, entry: "uki /u\nprofile 1"}, "a:", "a", []string{lost}},
		{"257", files{"/u": uki, entry: "efi /u\noptions @1"}, "a:", "a", []string{lost}},
		{"259", files{"/u": uki, entry: "uki /u\nprofile 3"}, "a:", "a", []string{"error unknown-profile"}},
		{"260", files{"/u": uki, entry: "uki /u", "/loader/entries/b.conf": "uki /u\nprofile 2"}, "b: a:", "b", nil},
		{"261", files{"/u": uki, entry: "uki /u", "/loader/entries/b.conf": "uki /u\nprofile 2"}, "b: a:", "a", nil},
	} {
		changes := files{fallback: loaderOfVersion(t, c.version, ""), entry: gone}
		maps.Copy(changes, c.changes)
		report, findings := faults(t, sound(t, changes), Options{})
		var menu []string
		for _, e := range report.Entries {
			menu = append(menu, e.ID+":"+e.Title)
		}
		got := strings.Join(menu, " ")
		if got != c.wantMenu || report.Default != c.wantDefault || !slices.EqualFunc(findings, c.wantFindings, strings.Contains) {
			t.Errorf("got %q, %q and %q, want %q, %q and %q", got, report.Default, findings, c.wantMenu, c.wantDefault, c.wantFindings)
		}
	}
}
