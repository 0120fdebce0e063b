package bls

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/bytesize"
)

// Words splits a kernel command line as Linux does, and takes the quotes away.
func Words(cmdline string) []string {
	quoted := false
	words := strings.FieldsFunc(cmdline, func(r rune) bool {
		quoted = quoted != (r == '"')
		return r <= ' ' && !quoted
	})
	for i, word := range words {
		words[i] = strings.ReplaceAll(word, `"`, "")
	}
	return words
}

// A GRUBMenu is a menu for GRUB, which mostly cannot read entries by itself.
type GRUBMenu struct {
	// Entries are in the menu's order.
	Entries []*Entry
	Default string
	Timeout time.Duration
	// Volume is the UUID of the filesystem that the entries' files are on.
	Volume string
	// Env has the variables that options may name, such as kernelopts. They are read from the grubenv in EnvDir.
	Env    map[string]string
	EnvDir string
}

func grubQuote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

// Config returns grub.cfg.
func (m GRUBMenu) Config() string {
	var b strings.Builder
	if m.Env != nil {
		fmt.Fprintf(&b, "load_env --file %s\n", grubQuote(m.EnvDir+"/grubenv"))
	}
	fmt.Fprintf(&b, "search --no-floppy --fs-uuid --set=root %s\nset timeout=%d\n", m.Volume, bytesize.CeilDiv(int64(m.Timeout), int64(time.Second)))
	if m.Default != "" {
		// By its place: an id that starts with a digit would be taken for one.
		fmt.Fprintf(&b, "set default=%d\n", slices.IndexFunc(m.Entries, func(e *Entry) bool { return e.ID() == m.Default }))
	}
	for _, e := range m.Entries {
		fmt.Fprintf(&b, "\nmenuentry --id=%s -- %s {\n", e.ID(), grubQuote(e.Title))
		command := "chainloader"
		if e.Linux != "" {
			command = "linux"
		}
		fmt.Fprintf(&b, "\t%s %s", command, e.Program())
		for _, word := range Words(e.Options) {
			if _, isVariable := m.Env[strings.TrimPrefix(word, "$")]; !isVariable || !strings.HasPrefix(word, "$") {
				word = grubQuote(word)
			}
			if e.UKI != e.File {
				b.WriteString(" " + word)
			}
		}
		if e.Initrds != nil {
			b.WriteString("\n\tinitrd " + strings.Join(e.Initrds, " "))
		}
		if e.Devicetree != "" {
			b.WriteString("\n\tdevicetree " + e.Devicetree)
		}
		b.WriteString("\n}\n")
	}
	return b.String()
}

// EnvBlock returns grubenv.
func (m GRUBMenu) EnvBlock() string {
	block := "# GRUB Environment Block\n"
	for _, name := range slices.Sorted(maps.Keys(m.Env)) {
		block += name + "=" + strings.ReplaceAll(m.Env[name], `\`, `\\`) + "\n"
	}
	return block + strings.Repeat("#", bytesize.RoundUp(len(block), 1024)-len(block))
}
