package apt

import (
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/layout"
)

func mirrorAt(t *testing.T, address string) Mirror {
	t.Helper()
	u, err := url.Parse(address)
	fixtures.Check(t, err)
	return Mirror{URL: u}
}

func archiveOf(t *testing.T, r *fixtures.Repository, address, cacheDir string) *Archive {
	t.Helper()
	reader := &source.Reader{
		Cache: &cache.Cache{Dir: cacheDir}, Temp: t.TempDir(), Started: time.Now(),
		Step: func(string) layout.Meter { return nil }, Warn: func(string) {},
	}
	t.Cleanup(func() { fixtures.Check(t, reader.Close()) })
	return &Archive{
		Name: "r", Mirrors: []Mirror{mirrorAt(t, address)}, Suite: "stable", Components: []string{"main"}, Reader: reader,
		Keyring: func() (*Keyring, error) { return keyringOf(t, fixtures.ReadFile(t, r.Signer.Keyring)), nil },
	}
}

// fetchHello takes the package "hello" through all of an archive's checks.
func fetchHello(t *testing.T, a *Archive) error {
	t.Helper()
	indexes, err := a.Indexes(t.Context(), "amd64")
	if err != nil {
		return err
	}
	packages, err := Pick(indexes, "amd64", "hello")
	if err != nil {
		return err
	}
	_, err = a.Fetch(t.Context(), packages[0])
	return err
}

// layoutPrelude starts a script that changes a copy of a repository. It runs in the folder of the suite.
const layoutPrelude = `
cp -a "$1/dists" "$1/pool" "$1/$2"
cd "$1/$2/dists/stable"
index=main/binary-amd64
gpg="gpg --homedir $3 --batch --yes --quiet"
sign() { $gpg --clearsign --output InRelease Release; }
release() { rm -f Release InRelease; text=$(apt-ftparchive "$@" release .); echo "$text" >Release; sign; }
add() { sed -i "1i $1" Release; sign; }
flat() { cd ../..; rm -r dists; apt-ftparchive packages pool >Packages; }
`

func TestLayoutsOfARepository(t *testing.T) {
	r := fixtures.NewRepository(t, fixtures.Deb{Name: "hello", Version: "1+b1~x"})
	trusted := func(a *Archive) { a.Keyring = nil }
	flat := func(a *Archive) { a.Suite = "./" }
	for _, c := range []struct {
		name, script string
		adjust       []func(*Archive)
		want         string
	}{
		{name: "xz", script: "rm $index/*.gz; xz $index/Packages; release"},
		{name: "only-plain-is-there", script: "rm $index/*.gz"},
		{name: "only-by-hash", script: "release -o APT::FTPArchive::DoByHash=true; rm $index/Packages*"},
		{name: "by-hash-is-missing", script: `add "Acquire-By-Hash: yes"`},
		{name: "binary-all", script: "mv $index main/binary-all; release"},
		{name: "repeated-all", script: `cp -r $index main/binary-all; release; add "Architectures: amd64"; rm -r main/binary-all`},
		{name: "detached", script: "rm InRelease; $gpg --detach-sign --armor --output Release.gpg Release"},
		{name: "detached-binary", script: "rm InRelease; $gpg --detach-sign --output Release.gpg Release"},
		{name: "codename", script: "sed -i 's/^Suite: .*/Suite: old\\nCodename: stable/' Release; sign"},
		{name: "valid", script: `add "Valid-Until: Thu, 01 Jan 2099 00:00:00 UTC"`},
		{name: "flat", script: "flat; release", adjust: []func(*Archive){flat}},
		{name: "flat-trusted", script: "flat; gzip Packages", adjust: []func(*Archive){flat, trusted}},
		{name: "trusted", script: "rm InRelease", adjust: []func(*Archive){trusted}},
		{
			name: "snapshot", script: `add "Valid-Until: Wed, 1 Jan 2020 00:00:00 +0000"`,
			adjust: []func(*Archive){func(a *Archive) { a.AllowExpired = true }},
		},

		{name: "expired", script: `add "Valid-Until: Wed, 01 Jan 2020 00:00:00 UTC"`, want: "it expired on Wed, 01 Jan 2020"},
		{name: "unsigned", script: "rm InRelease", want: "is not signed"},
		{name: "empty-signature", script: "rm InRelease; : >Release.gpg", want: "signature is damaged"},
		{name: "flat-unsigned", script: "flat", adjust: []func(*Archive){flat}, want: "set trusted = true"},
		{name: "changed-release", script: "sed -i s/^Components/Komponents/ InRelease", want: "its signature is bad"},
		{name: "changed-index", script: "rm $index/*.gz; sed -i s/hello/jello/ $index/Packages", want: "and should have"},
		{name: "changed-package", script: "for f in ../../pool/*; do echo >$f; done", want: "and should have"},
		{name: "other-suite", script: "sed -i 's/^Suite: .*/Suite: sid/' Release; sign", want: "suite sid, and not for stable"},
		{name: "weak-digests", script: "release --no-sha256 --no-sha512", want: "too weak"},
		{name: "no-suite", script: "cd ..; mv stable sid", want: `has no suite "stable"`},
		{name: "no-component", script: "mv main mian; release", want: `no component "main"; did you mean "mian"?`},
		{name: "no-architecture", script: "rm -r $index; release", want: "no packages for amd64"},
	} {
		fixtures.Check(t, os.Mkdir(filepath.Join(r.Dir, c.name), 0o755))
		fixtures.Judge(t, "sh", "-ec", layoutPrelude+c.script, "sh", r.Dir, c.name, r.Signer.Home)
		for _, base := range []string{r.URL, "file://" + r.Dir} {
			a := archiveOf(t, r, base+"/"+c.name, t.TempDir())
			for _, adjust := range c.adjust {
				adjust(a)
			}
			err := fetchHello(t, a)
			if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
				t.Errorf("%s at %s: got %v, want %q", c.name, base, err, c.want)
			}
		}
	}
}

func TestOnlyTheReleaseFileIsFetchedAgain(t *testing.T) {
	r := fixtures.NewRepository(t, fixtures.Deb{Name: "hello"})
	cacheDir := t.TempDir()
	offline := func() error {
		a := archiveOf(t, r, r.URL, cacheDir)
		a.Reader.Offline = true
		return fetchHello(t, a)
	}
	fixtures.WantError(t, offline(), "in its cache")
	fixtures.Check(t, fetchHello(t, archiveOf(t, r, r.URL, cacheDir)))
	r.Requests()
	fixtures.Check(t, fetchHello(t, archiveOf(t, r, r.URL, cacheDir)))
	fixtures.Check(t, offline())
	if got := strings.Join(r.Requests(), " "); got != "/dists/stable/InRelease" {
		t.Errorf("asked for %s", got)
	}
}

func TestTheNextMirrorStandsIn(t *testing.T) {
	r := fixtures.NewRepository(t, fixtures.Deb{Name: "hello"})
	a := archiveOf(t, r, r.URL+"/empty", t.TempDir())
	a.Mirrors = append(a.Mirrors, mirrorAt(t, r.URL))
	fixtures.Check(t, fetchHello(t, a))
}

func TestNotAutomaticLowersThePriority(t *testing.T) {
	for text, want := range map[string]int{
		"Suite: a":          pinDefault,
		"NotAutomatic: yes": pinNotAutomatic,
		"NotAutomatic: yes\nButAutomaticUpgrades: yes": pinAutomaticUpgrades,
	} {
		if got := parseRelease([]byte(text)).pin(); got != want {
			t.Errorf("%q gives %d, want %d", text, got, want)
		}
	}
}
