package aptconf

import (
	"bytes"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/host"
)

// hostWith returns a host whose /etc/apt has some files, in which ETC stands for that folder.
func hostWith(t *testing.T, files map[string]string, env ...string) host.Host {
	t.Helper()
	root := t.TempDir()
	etc := filepath.Join(root, "etc/apt")
	for name, text := range files {
		fixtures.Check(t, os.MkdirAll(filepath.Dir(filepath.Join(etc, name)), 0o755))
		fixtures.Check(t, os.WriteFile(filepath.Join(etc, name), []byte(strings.ReplaceAll(text, "ETC/", etc+"/")), 0o644))
	}
	fixtures.Check(t, os.WriteFile(root+"/conf", fmt.Appendf(nil, "Dir %q;\n", root), 0o644))
	return host.New(append(env, "APT_CONFIG="+root+"/conf"))
}

const sampleConfig = `
// A comment; with "quotes
Acquire::http::Proxy "http://u:p@first.invalid:3128/"; # another
/* one of
   two lines */
Acquire {
  HTTP { Proxy::near.invalid "DIRECT"; Timeout 5; };
  https::Proxy "http://cleared.invalid";
  Languages { "en"; "de"; }
  Check-Valid-Until "false";
};
#clear Acquire::https;
#include "ETC/more";
`

func TestSettingsAreThoseThatAptSees(t *testing.T) {
	h := hostWith(t, map[string]string{
		"apt.conf.d/10-first":     sampleConfig,
		"apt.conf.d/20-next.conf": `Acquire::http::Timeout "6"; Acquire::Retries "1";`,
		"apt.conf.d/30-off.bak":   `Acquire::http::Timeout "7";`,
		"apt.conf":                "Acquire::Retries \"2\"; // caf\xe9\n",
		"more":                    `Acquire::ftp::Proxy "included";`,
	})
	c := Load(h)
	for _, name := range []string{
		"http::Proxy", "http::Proxy::near.invalid", "http::Timeout", "https::Proxy", "Check-Valid-Until", "Retries", "ftp::Proxy",
	} {
		cmd := fixtures.Command(t, "sh", "-ec", `eval "$(apt-config shell value "Acquire::$1")"; printf %s "$value"`, "sh", name)
		cmd.Env = append(cmd.Env, h.Environ()...)
		want := fixtures.Output(t, cmd)
		if got := c.values["acquire::"+strings.ToLower(name)]; got != want || want == "" && name != "https::Proxy" {
			t.Errorf("%s is %q, and for apt %q", name, got, want)
		}
	}
}

func TestProxiesAndCredentials(t *testing.T) {
	c := Load(hostWith(t, map[string]string{
		"apt.conf": `Acquire::http::Proxy "http://proxy.invalid:3128";
			Acquire::http::Proxy::near.invalid "DIRECT"; Acquire::https::Proxy::special.invalid "http://other.invalid";`,
		"auth.conf": "# machine a.invalid login no password no\nmachine a.invalid/private\n  login me\n  password pw\n",
		"auth.conf.d/b.conf": "machine http://b.invalid:81 login you password login\n" +
			"machine a.invalid login all password pw2\n",
	}, "no_proxy=x, .inside.invalid"))
	for address, want := range map[string]string{
		"https://a.invalid/private/debian": "http://proxy.invalid:3128 me:pw",
		"https://a.invalid/public":         "http://proxy.invalid:3128 all:pw2",
		"http://a.invalid/private":         "http://proxy.invalid:3128 :",
		"https://a.invalid.example":        "http://proxy.invalid:3128 :",
		"http://b.invalid:81":              "http://proxy.invalid:3128 you:login",
		"http://b.invalid":                 "http://proxy.invalid:3128 :",
		"https://special.invalid":          "http://other.invalid :",
		"https://near.invalid":             "direct :",
		"http://m.inside.invalid":          "direct :",
		"http://127.0.0.1:8000":            "direct :",
	} {
		access, err := c.Access(parseURL(address))
		fixtures.Check(t, err)
		route := "direct"
		if !access.Direct {
			route = access.Proxy.String()
		}
		if got := route + " " + access.User + ":" + access.Password; got != want {
			t.Errorf("%s: got %q, want %q", address, got, want)
		}
	}
}

const debianSources = `
# A comment
Types: deb deb-src
# and one inside
URIs: http://mirror.invalid/debian/
Suites: bookworm bookworm-updates
Components: main contrib

Types: deb
URIs: mirror+file:ETC/security.mirrors
Suites: bookworm-security
Components: main

Types: deb
URIs: http://off.invalid
Suites: trixie
Components: main
Enabled: no
`

func TestTheHostsMirrorOfASuite(t *testing.T) {
	debian := map[string]string{
		"sources.list.d/a-vendor.list": "deb [signed-by=/k/vendor-archive-keyring.gpg] https://vendor.invalid bookworm main\n" +
			"deb [ arch=amd64,arm64 ] https://docker.invalid bookworm stable # a comment\n" +
			"deb https://pg.invalid bookworm-pgdg main\n" +
			"deb cdrom:[Debian 12]/ bookworm main\n",
		"sources.list.d/debian.sources": debianSources,
		"sources.list.d/old.list.save":  "deb http://old.invalid sid main\n",
		"security.mirrors": "# mirrors\nhttp://last.invalid\n" +
			"http://second.invalid\tpriority:2\nhttps://first.invalid\tpriority:1\n",
	}
	ubuntu := map[string]string{"sources.list": `
		deb-src http://source.invalid noble main
		deb [arch=amd64] http://archive.invalid/ubuntu noble main restricted
		deb [arch=amd64] http://archive.invalid/ubuntu noble universe
		deb [arch=arm64] http://ports.invalid/ubuntu noble main`}
	for _, c := range []struct {
		files                         map[string]string
		suite, components, arch, want string
	}{
		{debian, "bookworm", "", "amd64", "[http://mirror.invalid/debian] [main contrib]"},
		{debian, "bookworm", "main non-free", "amd64", "[http://mirror.invalid/debian] [main contrib]"},
		{debian, "bookworm", "stable", "amd64", "[https://docker.invalid] [stable]"},
		{debian, "bookworm-pgdg", "", "amd64", "[https://pg.invalid] [main]"},
		{debian, "trixie", "", "arm64", "[http://mirror.invalid/debian] [main contrib]"},
		{debian, "sid", "", "amd64", "[http://mirror.invalid/debian] [main contrib]"},
		{debian, "trixie-security", "", "amd64", "[https://first.invalid http://second.invalid http://last.invalid] [main]"},
		{ubuntu, "noble", "", "amd64", "[http://archive.invalid/ubuntu] [main restricted universe]"},
		{ubuntu, "jammy", "", "arm64", "[http://ports.invalid/ubuntu] [main]"},
		{map[string]string{"sources.list.d/x.list": "deb copy:/srv/repo/ one main"}, "two", "", "amd64", "[file:///srv/repo] [main]"},
		{map[string]string{"sources.list": "deb http://a.invalid x a\ndeb http://b.invalid y b"}, "sid", "", "amd64", "[] []"},
		{nil, "bookworm", "", "amd64", "[] []"},
	} {
		s, ok := Load(hostWith(t, c.files)).SourceFor(c.suite, strings.Fields(c.components), c.arch)
		if got := fmt.Sprint(s.Mirrors, s.Components); got != c.want || ok != (c.want != "[] []") {
			t.Errorf("%s %s for %s: got %s, %t; want %s", c.suite, c.components, c.arch, got, ok, c.want)
		}
	}
}

func TestKeysAreThoseThatASourceNames(t *testing.T) {
	s := fixtures.NewSigner(t)
	s.GPG("--quick-generate-key", "other@a.invalid", "ed25519", "sign", "never")
	armoured := s.GPG("--armor", "--export", "archive@")
	fingerprint := regexp.MustCompile(`[0-9A-F]{40}`).FindString(s.GPG("--with-colons", "--list-keys", "archive@"))
	inline := strings.ReplaceAll(strings.ReplaceAll("\n"+strings.TrimSpace(armoured), "\n\n", "\n.\n"), "\n", "\n ")
	c := Load(hostWith(t, map[string]string{
		"trusted.gpg.d/a.asc":      armoured,
		"trusted.gpg.d/b.gpg":      s.GPG("--export", "other@"),
		"trusted.gpg.d/broken.gpg": "no key",
		"sources.list": "deb http://a.invalid any main\n" +
			"deb [signed-by=" + s.Keyring + " trusted=yes] http://b.invalid path main\n" +
			"deb [signed-by=" + fingerprint + "] http://c.invalid fingerprint main\n" +
			"deb [signed-by=/missing.gpg] http://d.invalid missing main\n",
		"sources.list.d/e.sources": "Types: deb\nURIs: http://e.invalid\nSuites: inline\nComponents: main\nSigned-By:" + inline + "\n",
	}))
	count := func(source Source) int {
		keyring, err := c.Keyring(source)
		fixtures.Check(t, err)
		if !bytes.Contains(keyring.Bytes(), []byte("archive@")) {
			t.Errorf("%s lacks the archive's key", source.Suite)
		}
		return bytes.Count(keyring.Bytes(), []byte("@a.invalid"))
	}
	for suite, want := range map[string]int{"any": 2, "path": 1, "fingerprint": 1, "inline": 1} {
		source, _ := c.SourceFor(suite, nil, "amd64")
		if got := count(source); got != want || source.Trusted != (suite == "path") {
			t.Errorf("%s has %d keys, want %d; trusted is %t", suite, got, want, source.Trusted)
		}
	}
	atURL := c.SourceAt(&url.URL{Scheme: "http", Host: "b.invalid"}, "path", "amd64")
	if count(atURL) != 1 || atURL.Trusted {
		t.Error("a spec's URL should get the keys of the host's source there, and not its trust")
	}
	source, _ := c.SourceFor("missing", nil, "amd64")
	_, err := c.Keyring(source)
	fixtures.WantError(t, err, "/missing.gpg")
}

func FuzzHostFiles(f *testing.F) {
	f.Add(sampleConfig)
	f.Add(debianSources)
	f.Add("deb [arch=amd64] http://a.invalid x main\nmachine a.invalid login a password b")
	f.Fuzz(func(_ *testing.T, text string) {
		// Neither may lead to the files of the machine that runs the test.
		text = strings.NewReplacer("#include", "", "mirror+file", "").Replace(text)
		c := &Config{values: map[string]string{}}
		c.parse(text)
		for _, stanza := range append(parseSources(text, true), parseSources(text, false)...) {
			c.expand(stanza, "amd64")
		}
		parseMirrorList(text)
		findCredentials(text, parseURL("https://a.invalid"))
	})
}
