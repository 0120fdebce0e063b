package specs_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

func varFile(t *testing.T, text string) specs.Options {
	t.Helper()
	return specs.Options{VarFiles: []string{fixtures.WriteFiles(t, map[string]string{"vars": text}) + "/vars"}}
}

func TestVariableKeepsItsSpellingFromEverySource(t *testing.T) {
	for _, text := range []string{"1.10", "007", "-0.50", "2.0", "1234e5", strings.Repeat("1234567", 40)} {
		sources := []specs.Options{
			{Vars: map[string]string{"v": text}},
			{Env: []string{"BOOTPROOF_VAR_v=" + text}},
			varFile(t, "v = "+text),
			varFile(t, `v = "`+text+`"`),
			varFile(t, `{"v": "`+text+`"}`),
		}
		for _, settings := range []string{"", "default = 1.0", `default = "a"`, "type = number", "type = string"} {
			for _, opts := range sources {
				wantValues(t, `variable "v" { `+settings+` }`, opts, map[string]string{`"v${var.v}"`: "v" + text})
			}
		}
	}
	wantValues(t, `variable "v" {}`, varFile(t, `{"v": 1.10}`), map[string]string{`var.v`: "1.10"})
	for _, settings := range []string{"default = []", "type = list(number)", "type = set(string)"} {
		opts := specs.Options{Vars: map[string]string{"v": `[1.10, "2.20"]`}}
		wantValues(t, `variable "v" { `+settings+` }`, opts, map[string]string{`join(" ", var.v)`: "1.10 2.20"})
	}
}

func TestNumberWithASpellingIsStillANumber(t *testing.T) {
	wantValues(t, `variable "v" { default = 1.0 }`, specs.Options{Vars: map[string]string{"v": "1.10"}}, map[string]string{
		`var.v`:                                     "1.10",
		`var.v * 10`:                                "11",
		`var.v + 0`:                                 "1.1",
		`1.1`:                                       "1.1",
		`"${1e3}B"`:                                 "1000B",
		`var.v == 1.1 && contains([1.1], var.v)`:    "true",
		`max(var.v, 2)`:                             "2",
		`strlen(var.v)`:                             "4",
		`format("%s %.3f %[1]v", var.v, var.v)`:     "1.10 1.100 1.10",
		`tostring(var.v)`:                           "1.10",
		`true ? var.v : "none"`:                     "1.10",
		`(true ? var.v : 2) == 1.1`:                 "true",
		`{ "1.10" = "a", "1.1" = "b" }[var.v]`:      "a",
		`keys({ (var.v) = 1 })[0]`:                  "1.10",
		`tolist([var.v, "a"])[0]`:                   "1.10",
		`"${[for x in [var.v] : x][0]}!"`:           "1.10!",
		`jsonencode([var.v, "1.10", 007])`:          `[1.10,"1.10",7]`,
		`templatefile("motd.tpl", { who = var.v })`: "hi 1.10\n",
	})
}

func TestNumberInBracketsIsTheKeyThatItSpells(t *testing.T) {
	const declarations = `locals { by = { 1.10 = "new", 1.1 = "old", 007 = "bond", list = ["a", "b"] } }`
	wantValues(t, declarations, specs.Options{}, map[string]string{
		`local.by[1.10]`:       "new",
		`local.by[ 1.1 ]`:      "old",
		`local.by[007]`:        "bond",
		`{ 1.10 = "a" }[1.10]`: "a",
		`local.by.list[01]`:    "b",
		`local.by.list.1`:      "b",
	})
}

func TestVarFileMayBeJSON(t *testing.T) {
	const text = "{\r\n    \"//\":  \"a note\",\r\n    \"v\":  {\"a\": [\"${x} \\u0027\", 2, true, null]}\r\n}\r\n"
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	fixtures.Check(t, err)
	for _, saved := range []string{text, "\ufeff" + text, wide} {
		wantValues(t, `variable "v" {}`, varFile(t, saved), map[string]string{`jsonencode(var.v)`: `{"a":["${x} '",2,true,null]}`})
	}
	for saved, want := range map[string]string{
		"{\n\"v\": 1,\n}":          "vars:3:1: this is not JSON",
		"{\"v\": 1,\n  \"vv\": 2}": `vars:2:3: the spec has no variable "vv"`,
		`["v"]`:                    "is one object",
	} {
		_, err := load(t, `variable "v" {}`, varFile(t, saved))
		fixtures.WantError(t, err, want)
	}
}

func TestFormsWithOneMeaningAreAccepted(t *testing.T) {
	spec := mustLoad(t, `
		image {
		  arch  = "AArch64"
		  epoch = "2024-01-31"
		}
		disk "d" {
		  table = "DOS"
		  uuid  = "0x1234ABCD"
		  size  = "64Mi"
		  partition "p" {
		    type     = "ESP"
		    format   = "VFAT"
		    fs_uuid  = "abcd-0034"
		    size     = "Rest"
		    bootable = "True"
		  }
		}
		machine "m" {
		  id = "{5D0C3B7E-8A41-4F6B-9C27-B0075F00F1D5}"
		  drive "d" { image = disk.d }
		}
		test "t" {
		  machine = machine.m
		  boot {
		    timeout = "1 hr 30 min"
		    outcome = "Power_Off"
		  }
		}`, specs.Options{})
	d, boot := spec.Artifacts[0].(*specs.Disk), spec.Tests[0].Boots[0]
	p := d.Partitions[0]
	got := fmt.Sprintln(spec.Image.Arch, spec.Image.Epoch.Format(time.RFC3339), d.Table, d.Size, p.PartUUID, p.Volume.ID(), p.Rest, p.Bootable,
		spec.Machines[0].ID, boot.Timeout, boot.Outcome)
	want := "arm64 2024-01-31T00:00:00Z mbr 67108864 1234abcd-01 ABCD-0034 true true 5d0c3b7e-8a41-4f6b-9c27-b0075f00f1d5 1h30m0s poweroff\n"
	if got != want {
		t.Errorf("got  %swant %s", got, want)
	}

	_, err := load(t, "filesystem \"f\" {\nformat = \"ext4\"\nfs_uuid = \"ABCD-1234\"\n}", specs.Options{})
	fixtures.WantError(t, err, "is not a UUID")
}

func TestWhatIsProbablyAMistakeDrawsAWarning(t *testing.T) {
	partition := func(size string) string { return "disk \"d\" {\npartition \"p\" { size = " + size + " }\n}" }
	for text, want := range map[string]string{
		partition("8192"): "8192 has no unit", partition(`"8192"`): "8192 has no unit", "# nothing yet\n": "the spec is empty",
		partition(`"8192B"`): "", partition("8 * 1024 * 1024"): "",
	} {
		warnings := mustLoad(t, text, specs.Options{}).Warnings
		if (want == "") != (len(warnings) == 0) || !strings.Contains(fmt.Sprint(warnings), want) {
			t.Errorf("%s draws %v, want %q", text, warnings, want)
		}
	}
}
