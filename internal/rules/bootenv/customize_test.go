package bootenv_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

// customizing returns params that give the BootEnv of request an override, which is in JSON.
func customizing(t fixtures.T, override string) params {
	var entry bootenv.Value
	fixtures.Check(t, json.Unmarshal([]byte(override), &entry))
	return params{"bootenv-customize": params{request().Env.Name: entry}}
}

func TestTheFirstPlaceThatCustomizesABootEnvDecides(t *testing.T) {
	r := request()
	r.Machine.Profiles, r.Profiles["own"] = []string{"own"}, bootenv.Profile{}
	version := func(v string) params { return customizing(t, `{"os": {"version": "`+v+`"}}`) }
	for _, step := range []struct {
		want  string
		apply func()
	}{
		{"", func() {}},
		{"default", func() { r.Defaults = version("default") }},
		{"global", func() { r.Profiles[bootenv.Global] = bootenv.Profile{Params: version("global")} }},
		{"server", func() { r.Server.Params = version("server") }},
		{"profile", func() { r.Profiles["own"] = bootenv.Profile{Params: version("profile")} }},
		{"profile", func() { r.Machine.Params = params{"bootenv-customize": params{"another": params{}}} }},
		{"machine", func() { r.Machine.Params = version("machine") }},
	} {
		step.apply()
		got, err := r.Customized()
		if err != nil || got.Env.OS.Version != step.want {
			t.Errorf("got %q, %v; want %q", got.Env.OS.Version, err, step.want)
		}
	}
}

func TestAnotherISOHasNeitherTheOldURLNorTheOldDigest(t *testing.T) {
	digest := strings.Repeat("a", 64)
	for override, want := range map[string][]string{
		`{"SupportedArchitectures": {"amd64": {"Kernel": "k"}}}`:                {"old.iso", "http://m/old.iso", digest},
		`{"SupportedArchitectures": {"amd64": {"IsoUrl": "http://n/old.iso"}}}`: {"old.iso", "http://n/old.iso", digest},
		`{"SupportedArchitectures": {"x86_64": {"IsoFile": "new.iso"}}}`:        {"new.iso", "", ""},
		`{"SupportedArchitectures": {"arm64": {"IsoFile": "new.iso"}}}`:         {"old.iso", "http://m/old.iso", digest},
		`{"IsoFile": "new.iso", "IsoUrl": "http://m/new.iso"}`:                  {"new.iso", "http://m/new.iso", ""},
	} {
		r := request()
		r.Env.OS.IsoFile, r.Env.OS.IsoURL, r.Env.OS.IsoSha256 = "old.iso", "http://m/old.iso", digest
		r.Machine.Params = customizing(t, `{"OS": `+override+`}`)
		r, err := r.Customized()
		fixtures.Check(t, err)
		info, _ := r.Env.For("amd64")
		if got := []string{info.IsoFile, info.IsoURL, info.Sha256}; !reflect.DeepEqual(got, want) {
			t.Errorf("%s gives %q, want %q", override, got, want)
		}
	}
}

func TestBadOverridesAreRefused(t *testing.T) {
	for override, want := range map[string]string{
		`[]`:                               "want a map for its entry, and not a value of type array",
		`{"OS": {"Version": 8}}`:           "want a string for OS.Version",
		`{"Templates": {}}`:                "want a list for Templates",
		`{"Templates": [{"Name": "t"}]}`:   `with the param bootenv-customize: template "t" has no path`,
		`{"OS": {"Name": "../elsewhere"}}`: "leaves the tree",
	} {
		r := request()
		r.Machine.Params = customizing(t, override)
		_, err := r.Customized()
		fixtures.WantError(t, err, want)
	}
	r := request()
	r.Machine.Params = params{"bootenv-customize": "text"}
	_, err := r.Customized()
	fixtures.WantError(t, err, "must be a map")
}

func TestUnknownKeysOfAnOverrideAreNamed(t *testing.T) {
	r := request()
	r.BootEnvs[r.Env.Name] = r.Env
	r.Machine.Params = customizing(t, `{
		"OS": {"isourl": "u", "SupportedArchitectures": {"amd64": {"Kernal": "k"}}},
		"Templates": [{"Meta": {"free": "text"}}, {"Content": "c"}]}`)
	want := []string{
		`the param bootenv-customize cannot change centos-7-install.OS.SupportedArchitectures.amd64.Kernal; did you mean "Kernel"?`,
		`the param bootenv-customize cannot change centos-7-install.Templates.1.Content; did you mean "Contents"?`,
	}
	if got := r.UnusedOverrides(); !reflect.DeepEqual(got, want) {
		t.Errorf("got %q", got)
	}
}

// FuzzCustomized checks that an override never changes the library's own BootEnv.
func FuzzCustomized(f *testing.F) {
	f.Add(`{"Loaders": {"amd64-uefi": "l"}, "OS": {"SupportedArchitectures": {"arm64": {"Kernel": "k"}}}}`)
	f.Fuzz(func(t *testing.T, override string) {
		var entry bootenv.Value
		if json.Unmarshal([]byte(override), &entry) != nil {
			return
		}
		r := request()
		r.BootEnvs[r.Env.Name], r.Machine.Params = r.Env, customizing(t, override)
		r.UnusedOverrides()
		_, _ = r.Customized()
		if !reflect.DeepEqual(r.Env, request().Env) {
			t.Errorf("the original has become %+v", r.Env)
		}
	})
}
