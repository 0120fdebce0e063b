package bootenv_test

import (
	"net"
	"net/netip"
	"reflect"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

type (
	params = bootenv.Params
	list   = []bootenv.Value
)

func request() bootenv.Request {
	return bootenv.Request{
		Library: bootenv.NewLibrary(), Server: bootenv.Server{Address: netip.MustParseAddr("10.1.0.1")},
		Env: &bootenv.BootEnv{
			Name: "centos-7-install", Kernel: "vmlinuz", Initrds: []string{"a/initrd"}, BootParams: "top",
			OS: bootenv.OS{Name: "centos-7.09", SupportedArchitectures: map[string]bootenv.ArchInfo{"AArch64": {Kernel: "Image"}}},
		},
		Machine: &bootenv.Machine{Name: "a.b", UUID: "id", Arch: "amd64", Address: netip.MustParseAddr("10.1.0.200"), MAC: net.HardwareAddr{2, 0, 0, 0, 0, 0xAB}},
	}
}

func render(r bootenv.Request, text string) (string, error) {
	r.Env.Templates = []bootenv.TemplateInfo{{Name: "t", Path: "t", Contents: text}}
	files, err := r.Render()
	if err != nil {
		return "", err
	}
	return files[0].Contents, nil
}

func TestContext(t *testing.T) {
	r := request()
	r.Machine.Profiles, r.Machine.Params = []string{"first"}, params{"list": list{"machine"}, "map": params{"a": 1.0}}
	r.Profiles["first"] = bootenv.Profile{Params: params{"who": "first", "list": list{"first"}}, Profiles: []string{"nested", "first"}}
	r.Profiles["nested"] = bootenv.Profile{Params: params{"who": "nested", "deep": "nested", "map": params{"a": 2.0, "b": 3.0}}}
	r.Profiles[bootenv.Global] = bootenv.Profile{Params: params{"deep": "global", "wide": "global"}}
	r.Defaults["wide"], r.Defaults["package-repositories"] = "default", list{
		params{"tag": "arm", "os": list{"centos-7.09"}, "arch": "aarch64", "url": "http://m/arm", "installSource": true},
		params{"tag": "base", "os": list{"centos-7.09"}, "arch": "x86_64", "url": "http://m/os", "installSource": true},
		params{"tag": "more", "os": list{"centos-7.09"}, "arch": "any", "url": "http://m", "distribution": "7", "components": list{"extras"}, "securitySource": true},
	}
	for text, want := range map[string]string{
		`{{.Machine.HexAddress}} {{.Machine.MacAddr "pxelinux"}} {{.Machine.MacAddr}} {{.Machine.Url}}`:      "0A0100C8 01-02-00-00-00-00-ab 02:00:00:00:00:ab http://10.1.0.1:8091/machines/id",
		`{{.Env.PathForArch "tftp" (.Env.KernelFor "arm64") "aarch64"}} {{.BootParamsFor "arm64"}}`:          "centos-7.09/arm64/install/Image top",
		`{{.Env.JoinInitrdsFor "http" "arm64"}} {{.ApiURL}}`:                                                 "http://10.1.0.1:8091/centos-7.09/arm64/install/a/initrd https://10.1.0.1:8092",
		`{{with .Env.OS}}{{.FamilyType}} {{.VersionEq "7.9"}} {{.VersionEq "7"}} {{.VersionEq "70"}}{{end}}`: "rhel true true false",
		`{{.Param "who"}} {{.Param "deep"}} {{.Param "wide"}} {{.ParamExists "none"}}`:                       "first nested global false",
		`{{.ComposeParam "list"}} {{.ParamCompose "map"}} {{.ParamAsJSON "map"}}{{.ParamAsYAML "list"}}`:     "[machine first] map[a:1 b:3] {\"a\":1}\n- machine\n",
		`{{$_ := set (.Param "map") "a" 9}}{{.Param "map"}} {{keys (dict "b" 1 "a" 2 "c" 3)}}`:               "map[a:1] [a b c]",
		`{{.ParseUrl "host" "http://h:1/p"}} {{.NetmaskToCIDR "255.255.240.0"}} {{.Env.InstallUrl}}`:         "h:1 20 http://m/os",
		`{{range .InstallRepos}}{{.Install}}{{end}}`: "install\nurl --url http://m/os\nrepo --name=\"base\" --baseurl=http://m/os --cost=100\n" +
			"repo --name=\"more-extras\" --baseurl=http://m/7/extras/$basearch --cost=200\n",
		`{{range .Repos "more"}}{{.Lines}}{{end}}`: "\n[more-extras]\nname=more - extras\nbaseurl=http://m/7/extras/$basearch\ngpgcheck=0\n",
	} {
		if got, err := render(r, text); got != want {
			t.Errorf("%s gives %q, %v; want %q", text, got, err, want)
		}
	}
	r.InMedia = func(string) bool { return true }
	if got, err := render(r, "{{.Env.InstallUrl}}"); got != "http://10.1.0.1:8091/centos-7.09/install" {
		t.Errorf("with its ISO, it installs from %q, %v", got, err)
	}
}

func TestChanceDependsOnlyOnTheMachine(t *testing.T) {
	const text = `{{randAlphaNum 20}} {{uuidv4}} {{randInt 0 1000000}} {{shuffle "abcdefgh"}}`
	r := request()
	first, err := render(r, text)
	fixtures.Check(t, err)
	again, _ := render(r, text)
	r.Machine.UUID = "other"
	if other, _ := render(r, text); first != again || first == other {
		t.Errorf("got %q, %q, and for another machine %q", first, again, other)
	}
}

func TestLoaderFallsBackInOrder(t *testing.T) {
	r := request()
	chosen := func(name string) params { return params{"bootloaders": params{"arm64-uefi": name}} }
	for _, step := range []struct {
		want  string
		apply func()
	}{
		{"ipxe-arm64.efi", func() {}},
		{"default", func() { r.Defaults = chosen("default") }},
		{"global", func() { r.Profiles[bootenv.Global] = bootenv.Profile{Params: chosen("global")} }},
		{"global", func() { r.Machine.Params = params{"bootloaders": params{"amd64-uefi": "for another"}} }},
		{"machine", func() { r.Machine.Params = chosen("machine") }},
		{"arch", func() { r.Env.OS.SupportedArchitectures["AArch64"] = bootenv.ArchInfo{Loader: "arch"} }},
		{"centos-7.09/arm64/install/arch", func() { r.InMedia = func(string) bool { return true } }},
		{"centos-7.09/arm64/install/own", func() { r.Env.Loaders = map[bootenv.Platform]string{bootenv.ARM64UEFI: "own"} }},
	} {
		step.apply()
		if got, err := r.Loader(bootenv.Client{Platform: bootenv.ARM64UEFI}); got != step.want {
			t.Errorf("got %q, %v; want %q", got, err, step.want)
		}
	}
}

func TestAKernelMayBeOutsideItsISO(t *testing.T) {
	r := request()
	r.Env.Kernel = "../../ipxe.pxe"
	if got, err := render(r, `{{.Env.PathFor "tftp" .Env.Kernel}}`); got != "ipxe.pxe" {
		t.Errorf("got %q, %v", got, err)
	}
	r.Env.OS.SupportedArchitectures = map[string]bootenv.ArchInfo{"amd64": {Kernel: "k"}, "x86_64": {Kernel: "k"}}
	if got, _ := r.Env.For("X86_64"); !reflect.DeepEqual(got, bootenv.ArchInfo{Kernel: "k", Initrds: r.Env.Initrds, BootParams: "top"}) {
		t.Errorf("got %+v", got)
	}
}

func TestWhatIsRefused(t *testing.T) {
	type (
		info = bootenv.TemplateInfo
		req  = *bootenv.Request
	)
	with := func(templates ...info) func(req) { return func(r req) { r.Env.Templates = templates } }
	text := func(contents string) func(req) { return with(info{Name: "t", Path: "t", Contents: contents}) }
	for want, spoil := range map[string]func(req){
		`its path "a/../../b" leaves the tree`:  with(info{Name: "t", Path: `a/{{"../.."}}/b`, Contents: "x"}),
		`its link "/../b" leaves the tree`:      with(info{Name: "t", Path: "a", Link: "/../b"}),
		`both have the path /a`:                 with(info{Name: "t", Path: "a", Contents: "x"}, info{Name: "u", Path: "/./a", Contents: "x"}),
		`/a is a file, and the folder of /a/b`:  with(info{Name: "t", Path: "a/b", Contents: "x"}, info{Name: "u", Path: "a", Contents: "x"}),
		`has both an id and contents`:           with(info{Name: "t", Path: "a", ID: "i", Contents: "x"}),
		`needs an id, contents or a link`:       with(info{Name: "t", Path: "a"}),
		`there is no template "gone"`:           with(info{Name: "t", Path: "a", ID: "gone"}),
		`map has no entry for key "b"`:          with(info{Name: "t", Path: `{{(dict "a" 1).b}}`, Contents: "x"}),
		`t, line 2: at .Param: the param "p"`:   text("\n{{.Param \"p\"}}"),
		`t, line 1: function "env" not defined`: text(`{{env "HOME"}}`),
		`would differ between hosts`:            text(`{{getHostByName "localhost"}}`),
		`include each other without end`:        text(`{{.CallTemplate "t" .}}`),
		`over the limit for text`:               text(`{{range until 100000}}{{repeat 100000 "x"}}{{end}}`),
		`want tftp or http, not "nfs"`:          text(`{{.Env.PathFor "nfs" "x"}}`),
		`no install repository for centos-7.09`: text(`{{.Env.InstallUrl}}`),
		`the required param "p" is not set`:     func(r req) { r.Env.RequiredParams = []string{"p"} },
		`no known machine can have it`:          func(r req) { r.Env.OnlyUnknown = true },
		`only a known machine can have it`:      func(r req) { r.Machine = nil },
		`it does not support s390x`:             func(r req) { r.Machine.Arch = "s390x" },
		`there is no profile "p"`:               func(r req) { r.Machine.Profiles = []string{"p"} },
		`cannot name a BootEnv`:                 func(r req) { r.Env.Name = "7-install" },
		`its OS needs a name`:                   func(r req) { r.Env.OS.Name = "" },
		`"../../../k" leaves the tree`:          func(r req) { r.Env.Kernel = "../../../k" },
		`arm64-uefi, not "uefi"`:                func(r req) { r.Env.Loaders = map[bootenv.Platform]string{"uefi": "x"} },
		`there is no architecture "x64"`:        func(r req) { r.Env.OS.SupportedArchitectures["x64"] = bootenv.ArchInfo{} },
	} {
		r := request()
		spoil(&r)
		_, err := r.Render()
		fixtures.WantError(t, err, want)
	}
}
