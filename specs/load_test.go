package specs_test

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
	"github.com/bootproof/bootproof/specs/examples"
)

func load(t *testing.T, text string, opts specs.Options) (*specs.Spec, error) {
	t.Helper()
	opts.Dir = fixtures.WriteFiles(t, map[string]string{"s.hcl": text, "input.tar": "", "a.vars": `v = "file"`, "motd.tpl": "hi ${who}\r\n"})
	return specs.Load(".", opts)
}

func mustLoad(t *testing.T, text string, opts specs.Options) *specs.Spec {
	t.Helper()
	spec, err := load(t, text, opts)
	fixtures.Check(t, err)
	return spec
}

// valueOf returns what an expression gives, after some declarations.
func valueOf(t *testing.T, declarations, expr string, opts specs.Options) string {
	t.Helper()
	spec := mustLoad(t, declarations+fmt.Sprintf(`
		tree "probe" {
		  file "/f" { content = %s }
		}
		initramfs "probe" { tree = tree.probe }`, expr), opts)
	return spec.Artifacts[len(spec.Artifacts)-1].(*specs.Initramfs).Tree.Steps[0].Content
}

func TestEncodingsGiveTheSameSpec(t *testing.T) {
	clean, err := examples.FS.ReadFile("hello/bootproof.hcl")
	fixtures.Check(t, err)
	text := strings.Replace(string(clean), "hello from", "héllo from", 1)
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		wide, err := unicode.UTF16(order, mark).NewEncoder().String(crlf)
		fixtures.Check(t, err)
		return wide
	}
	want := mustLoad(t, text, specs.Options{})
	for name, saved := range map[string]string{
		"BOM": "\ufeff" + text, "CRLF": crlf, "CR": strings.ReplaceAll(text, "\n", "\r"), "no final newline": strings.TrimSpace(text),
		"UTF-16LE": utf16(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE": utf16(unicode.BigEndian, unicode.UseBOM),
		"blanks after <<EOT": strings.ReplaceAll(text, "<<-EOT", "<<-EOT \t"),
		"UTF-16 unmarked":    utf16(unicode.LittleEndian, unicode.IgnoreBOM),
	} {
		got := mustLoad(t, saved, specs.Options{})
		if got.Dir = want.Dir; !reflect.DeepEqual(got, want) {
			t.Errorf("%s gives another spec", name)
		}
	}
	_, err = load(t, "\n# caf\xe9\n", specs.Options{})
	fixtures.WantError(t, err, "s.hcl:2", "save the file as UTF-8")
}

func TestVariablePrecedence(t *testing.T) {
	env, files, vars := []string{"BOOTPROOF_VAR_v=env"}, []string{"a.vars"}, map[string]string{"v": "flag"}
	for want, opts := range map[string]specs.Options{
		"default": {}, "env": {Env: env}, "file": {Env: env, VarFiles: files}, "flag": {Env: env, VarFiles: files, Vars: vars},
	} {
		if got := valueOf(t, `variable "v" { default = "default" }`, "var.v", opts); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	opts := specs.Options{Vars: map[string]string{"v": `["a", "b"]`}}
	if got := valueOf(t, `variable "v" { type = list(string) }`, `join("+", var.v)`, opts); got != "a+b" {
		t.Errorf("a list from a flag is %q", got)
	}
	_, err := load(t, `variable "version" { default = 1 }`, specs.Options{Vars: map[string]string{"version": "x", "vversion": "2"}})
	fixtures.WantError(t, err, `--var vversion`, `did you mean "version"`, `var.version cannot be "x"`)
}

func TestExpressions(t *testing.T) {
	const declarations = `
		locals {
		  b = "${local.a}b"
		  a = "a"
		}
		disk "os" {
		  table = "mbr"
		  uuid  = "01020304-0000-4000-8000-000000000000"
		  partition "p" {
		    for_each = ["x", "y"]
		    format   = "fat"
		    fs_uuid  = "aabbccdd-0000-4000-8000-000000000000"
		  }
		}`
	for expr, want := range map[string]string{
		`local.b`: "ab",
		`upper(format("%s-%02d", "v", length("abc")))`: "V-03",
		`templatefile("motd.tpl", { who = "you" })`:    "hi you\n",
		`file("a.vars")`:                                `v = "file"`,
		`join(",", fileset(".", "*.t*"))`:               "input.tar,motd.tpl",
		`substr(filesha256("input.tar"), 0, 8)`:         "e3b0c442",
		`base64decode(base64encode("é"))`:               "é",
		`try(local.nothing, "fallback")`:                "fallback",
		`disk.os.partition.p["y"].uuid`:                 "01020304-02",
		`disk.os.partition.p["x"].fs_uuid`:              "AABB-CCDD",
		`"${disk.os.file} ${image.arch} ${image.seed}"`: "os.img amd64 bootproof",
	} {
		if got := valueOf(t, declarations, expr, specs.Options{}); got != want {
			t.Errorf("%s is %q, want %q", expr, got, want)
		}
	}
}

// Stored disks carry these ids, so they must never change.
func TestIDsDeriveFromSeedAndName(t *testing.T) {
	id := func(seed, name string) string {
		return valueOf(t, fmt.Sprintf("image { seed = %q }\ndisk %q { size = \"8M\" }", seed, name), "disk."+name+".uuid", specs.Options{})
	}
	if got, want := id("acme", "os"), "183f3c42-1d10-5ec2-be0e-d804e635195a"; got != want {
		t.Errorf("the id is %s, want %s", got, want)
	}
	if id("acme", "os") == id("other", "os") || id("acme", "os") == id("acme", "data") {
		t.Error("two disks have one id")
	}
}

func TestEpoch(t *testing.T) {
	env := specs.Options{Env: []string{"SOURCE_DATE_EPOCH=1700000000"}}
	for _, c := range []struct {
		spec string
		opts specs.Options
		want string
	}{
		{"", specs.Options{}, "2020-01-01T00:00:00Z"},
		{"", env, "2023-11-14T22:13:20Z"},
		{`image { epoch = "2024-01-31T12:00:00+01:00" }`, env, "2024-01-31T11:00:00Z"},
	} {
		if got := mustLoad(t, c.spec, c.opts).Image.Epoch.Format(time.RFC3339); got != c.want {
			t.Errorf("%q has the epoch %s, want %s", c.spec, got, c.want)
		}
	}
}

func TestForEachMakesAMatrix(t *testing.T) {
	spec := mustLoad(t, `
		test "boots" {
		  for_each = machine.vm
		  machine  = each.value
		  boot { expect = [each.key] }
		}
		machine "vm" {
		  for_each = { small = "128MiB", "very large" = "2 GiB" }
		  memory   = each.value
		}`, specs.Options{})
	var got []string
	for _, test := range spec.Tests {
		got = append(got, fmt.Sprint(test.Name, " ", test.Machine.Memory>>20, " ", test.Boots[0].Expect))
	}
	if want := []string{`boots-small 128 ["small"]`, `boots-very_large 2048 ["very large"]`}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestFolderIsOneSpecWithPathsFromIt(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{
		"spec/a.hcl": `initramfs "i" { tree = tree.t }`, "spec/b.hcl": "tree \"t\" {\n copy \"/\" { from = \"data\" }\n}",
		"spec/.#a.hcl": "an editor's lock", "spec/data": "",
	})
	spec, err := specs.Load("spec", specs.Options{Dir: dir})
	fixtures.Check(t, err)
	if _, err := os.Stat(spec.Artifacts[0].(*specs.Initramfs).Tree.Steps[0].From.Path); err != nil {
		t.Error(err)
	}
	if _, err := specs.Load(dir, specs.Options{}); !errors.Is(err, specs.ErrNoSpec) {
		t.Errorf("a folder with no spec gives %v", err)
	}
}
