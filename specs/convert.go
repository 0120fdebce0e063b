package specs

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/hashicorp/hcl/v2/hclwrite"
	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/pack"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

// Convert returns as bootenv blocks the BootEnvs in Digital Rebar's files or packs.
// Shared templates and params stay where they are, for a content block to load.
func Convert(paths []string, warn func(message string)) ([]byte, error) {
	reader := pack.Reader{Library: bootenv.NewLibrary(), Warn: warn}
	for _, path := range paths {
		if err := reader.Read(path); err != nil {
			return nil, err
		}
	}
	if reader.Names == nil {
		return nil, errors.New("there is no BootEnv in " + strings.Join(paths, ", "))
	}
	var w hclWriter
	for _, name := range slices.Compact(slices.Sorted(slices.Values(reader.Names))) {
		w.bootEnv(reader.Library.BootEnvs[name])
	}
	return hclwrite.Format([]byte(strings.TrimSpace(w.String()) + "\n")), nil
}

// An hclWriter leaves out what is empty, and leaves the layout to the formatter.
type hclWriter struct{ strings.Builder }

func (w *hclWriter) bootEnv(e *bootenv.BootEnv) {
	label := unsafeInName.ReplaceAllString(e.Name, "_")
	w.open("bootenv", label)
	if label != e.Name {
		w.texts("name", e.Name)
	}
	w.texts("description", e.Description, "documentation", e.Documentation, "start_delimiter", e.StartDelimiter, "end_delimiter", e.EndDelimiter)
	if e.OnlyUnknown {
		w.value("only_unknown", "true")
	}
	w.payload(e.Kernel, e.Initrds, e.BootParams)
	w.list("required_params", e.RequiredParams)
	w.list("optional_params", e.OptionalParams)
	writeMap(w, "loaders", e.Loaders)
	writeMap(w, "meta", e.Meta)

	w.open("os")
	os := e.OS
	w.texts("name", os.Name, "family", os.Family, "codename", os.Codename, "version", os.Version, "iso_file", os.IsoFile, "iso_url", os.IsoURL, "iso_sha256", os.IsoSha256)
	for _, name := range slices.Sorted(maps.Keys(os.SupportedArchitectures)) {
		info := os.SupportedArchitectures[name]
		w.open("supported_architecture", name)
		w.texts("iso_file", info.IsoFile, "iso_url", info.IsoURL, "sha256", info.Sha256, "loader", info.Loader)
		w.payload(info.Kernel, info.Initrds, info.BootParams)
		w.WriteString("}\n")
	}
	w.WriteString("}\n")
	for _, t := range e.Templates {
		w.open("template", t.Name)
		w.texts("path", t.Path, "id", t.ID, "link", t.Link, "start_delimiter", t.StartDelimiter, "end_delimiter", t.EndDelimiter, "contents", t.Contents)
		writeMap(w, "meta", t.Meta)
		w.WriteString("}\n")
	}
	w.WriteString("}\n")
}

func (w *hclWriter) payload(kernel string, initrds []string, params string) {
	w.texts("kernel", kernel)
	w.list("initrds", initrds)
	w.texts("boot_params", params)
}

func (w *hclWriter) open(blockType string, labels ...string) {
	w.WriteString("\n" + blockType)
	for _, label := range labels {
		w.WriteString(" " + quote(label))
	}
	w.WriteString(" {\n")
}

func (w *hclWriter) value(name, expr string) { fmt.Fprintf(w, "%s = %s\n", name, expr) }

// quote returns text as a string of HCL. The library would normalise it, so it is given only the runs that this leaves alone.
func quote(text string) string {
	var quoted strings.Builder
	addRun := func(run string) {
		literal := hclwrite.TokensForValue(cty.StringVal(run)).Bytes()
		quoted.Write(literal[1 : len(literal)-1])
	}
	done := 0
	for i, r := range text {
		if escapeOf(r) != "" {
			addRun(text[done:i])
			quoted.WriteRune(r)
			done = i + utf8.RuneLen(r)
		}
	}
	addRun(text[done:])
	return `"` + quoted.String() + `"`
}

// texts takes names and values in turn.
func (w *hclWriter) texts(pairs ...string) {
	for pair := range slices.Chunk(pairs, 2) {
		switch name, text := pair[0], pair[1]; {
		case text == "":
		case strings.HasSuffix(text, "\n") && !strings.Contains(text, "\r") && !strings.Contains(text, "$${") && !strings.Contains(text, "%%{"):
			end := "EOT"
			for strings.Contains(text, end) {
				end += "T"
			}
			fmt.Fprintf(w, "%s = <<%s\n%s%[2]s\n", name, end, strings.NewReplacer("${", "$${", "%{", "%%{").Replace(text))
		default:
			w.value(name, quote(text))
		}
	}
}

func (w *hclWriter) list(name string, items []string) {
	var quoted []string
	for _, item := range items {
		quoted = append(quoted, quote(item))
	}
	if quoted != nil {
		w.value(name, "["+strings.Join(quoted, ", ")+"]")
	}
}

func writeMap[K ~string](w *hclWriter, name string, items map[K]string) {
	if len(items) == 0 {
		return
	}
	w.value(name, "{")
	for _, key := range slices.Sorted(maps.Keys(items)) {
		word := string(key)
		// At the start of a map, "for" would begin a loop.
		if !hclsyntax.ValidIdentifier(word) || word == "for" {
			word = quote(word)
		}
		w.value(word, quote(items[key]))
	}
	w.WriteString("}\n")
}
