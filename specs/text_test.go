package specs_test

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

// unnormalised has an accent of its own, an ohm sign, a compatibility ideograph, Hangul in parts, and the last code point.
const unnormalised = "cafe\u0301 \u2126 \ufa70 \u1112\u1161\u11ab \U0010ffff001"

// wantValues checks what each expression gives, after some declarations.
func wantValues(t *testing.T, declarations string, opts specs.Options, wanted map[string]string) {
	t.Helper()
	for expr, want := range wanted {
		if got := valueOf(t, declarations, expr, opts); got != want {
			t.Errorf("%s is %+q, want %+q", expr, got, want)
		}
	}
}

func TestTextKeepsItsBytesFromEverySource(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{
		"names/" + unnormalised: unnormalised,
		"t.tpl":                 "%{ for x in xs }${x}%{ endfor }" + unnormalised,
		"a.vars":                `hcl = "` + unnormalised + `"`,
		"b.json":                `{"json": "` + unnormalised + `"}`,
	})
	opts := specs.Options{
		Vars:     map[string]string{"flag": unnormalised, "list": `["` + unnormalised + `"]`},
		VarFiles: []string{dir + "/a.vars", dir + "/b.json"},
		Env:      []string{"BOOTPROOF_VAR_env=" + unnormalised, "HOME=" + dir},
	}
	declarations := `variable "list" { default = [] }` + "\n"
	for _, name := range []string{"flag", "hcl", "json", "env"} {
		declarations += fmt.Sprintf("variable %q {}\n", name)
	}
	wanted := map[string]string{}
	for _, expr := range []string{
		`"TEXT"`, `"cafe\u0301 \u2126 \ufa70 \u1112\u1161\u11ab \U0010ffff001"`, "chomp(<<-EOT\n  TEXT\n  EOT\n)",
		`var.flag`, `var.list[0]`, `var.hcl`, `var.json`, `var.env`,
		`file("~/names/TEXT")`, `tolist(fileset("~/names", "*"))[0]`, `templatefile("~/t.tpl", { xs = [] })`,
		`base64decode("` + base64.StdEncoding.EncodeToString([]byte(unnormalised)) + `")`,
		`jsondecode(jsonencode({ "TEXT" = "TEXT" }))["TEXT"]`, `csvdecode("a\nTEXT")[0].a`, `keys({ "TEXT" = 1 })[0]`,
		`join("", split("", "TEXT"))`, `strrev(strrev("TEXT"))`, `substr("TEXT", 0, -1)`, `format("%s", "TEXT")`, `regex(".*", "TEXT")`,
	} {
		wanted[strings.ReplaceAll(expr, "TEXT", unnormalised)] = unnormalised
	}
	wantValues(t, declarations, opts, wanted)
}

func TestFunctionsSeeTheRealText(t *testing.T) {
	wantValues(t, `locals { s = "cafe\u0301!" }`, specs.Options{}, map[string]string{
		`sha256(local.s)`:                              fmt.Sprintf("%x", sha256.Sum256([]byte("cafe\u0301!"))),
		`base64encode(local.s)`:                        "Y2FmZcyBIQ==",
		`"${strlen(local.s)} ${length(local.s)}"`:      "5 5",
		`substr(local.s, 3, 1)`:                        "e\u0301",
		`strrev(local.s)`:                              "!e\u0301fac",
		`format("%7s|%.4s|%[1]q", local.s, local.s)`:   "  cafe\u0301!|cafe\u0301|\"cafe\u0301!\"",
		`formatlist("%-6s|", [local.s])[0]`:            "cafe\u0301! |",
		`upper("${local.s}\u2126")`:                    "CAFE\u0301!\u2126",
		`lower("\u2126")`:                              "\u03c9",
		`regex("(?P<mark>\\pM)", local.s).mark`:        "\u0301",
		`length(regexall("[0-9]", local.s))`:           "0",
		`regex_replace(local.s, "(e)\\pM", "<$${1}>")`: "caf<e>!",
		`replace(local.s, "0", "x")`:                   "cafe\u0301!",
		`trim(local.s, "\u0301!")`:                     "cafe",
		`endswith("e\u0301", "2")`:                     "false",
		`local.s == "caf\u00e9!"`:                      "false",
		`"e${"\u0301"}" == "e\u0301"`:                  "true",
		`jsondecode("\"e\\u0301\"")`:                   "e\u0301",
		`"\\u0301"`:                                    `\u0301`,
		"{ e\u0301 = 1, \u00e9 = 2 }.e\u0301":          "1",
		`join("", sort(["\u4e00", "\u0301", "a"]))`:    "a\u0301\u4e00",
	})
}

func TestLabelsAndKeysKeepTheirBytes(t *testing.T) {
	spec := mustLoad(t, `
		tree "t" {
		  directory "/`+unnormalised+`" {}
		  directory "each" {
		    for_each = ["e\u0301", "\u00e9"]
		    path     = each.key
		  }
		}
		initramfs "i" { tree = tree.t }`, specs.Options{})
	var names string
	for _, step := range spec.Artifacts[0].(*specs.Initramfs).Tree.Steps {
		names += step.Name
	}
	if want := "/" + unnormalised + "/e\u0301/\u00e9"; names != want {
		t.Errorf("the steps are %+q, want %+q", names, want)
	}
}

func TestMessagesAndFormatShowTheRealText(t *testing.T) {
	const text = "locals {\n  a = [\"e\u0301\", \"\\u0301\", nothing]\n}\n"
	_, err := load(t, text, specs.Options{})
	fixtures.WantError(t, err, "s.hcl:2:", "a = [\"e\u0301\", ")

	path := filepath.Join(t.TempDir(), "s.hcl")
	fixtures.Check(t, os.WriteFile(path, []byte(text), 0o600))
	if formatted, err := specs.Format(path); err != nil || string(formatted) != text {
		t.Errorf("it is formatted as %+q (%v)", formatted, err)
	}
}

func TestConvertedBootEnvKeepsItsText(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{"e.json": `{"Name": "e", "OS": {"Name": "o"}, "Description": "e\u0301 ${x}", "Kernel": "k"}`})
	text, err := specs.Convert([]string{dir + "/e.json"}, func(string) {})
	fixtures.Check(t, err)
	fixtures.WantText(t, string(text), "\"e\u0301 $${x}\"")
}
