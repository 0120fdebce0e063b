package guest_test

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

var update = flag.Bool("update", false, "write system.mod and system.sum anew")

func TestSystemHasTheLibrariesOfThisModule(t *testing.T) {
	const template = `{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}}{{end}}{{end}}`
	modules := slices.Compact(slices.Sorted(strings.Lines(fixtures.Judge(t, "go", "list", "-deps", "-f", template, "./system"))))
	want := map[string]string{"system.mod": "module github.com/bootproof/bootproof\n\ngo 1.26.0\n\nrequire (\n\t" + strings.Join(modules, "\t") + ")\n"}
	for line := range strings.Lines(fixtures.ReadFile(t, "../../go.sum")) {
		if words := strings.Fields(line); slices.Contains(modules, words[0]+" "+strings.TrimSuffix(words[1], "/go.mod")+"\n") {
			want["system.sum"] += line
		}
	}
	for name, text := range want {
		if *update {
			fixtures.Check(t, os.WriteFile(name, []byte(text), 0o666))
		} else if fixtures.ReadFile(t, name) != text {
			t.Errorf("%s is out of date; run: go test ./internal/guest -update", name)
		}
	}
}
