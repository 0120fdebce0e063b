package kernel

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Module is a loadable module, never compressed: not every kernel can unpack one.
type Module struct {
	Name string
	// Path is relative to the kernel's folder under /lib/modules.
	Path    string
	Content tree.Content

	description
}

// A description is what a module says of itself.
type description struct {
	// info has the fields of its .modinfo section.
	info map[string][]string
	// exports are the symbols that it gives to other modules, and imports those that it takes.
	exports, imports []string
}

// Aliases returns the patterns of the devices that it drives, and its other names.
func (m *Module) Aliases() []string { return m.info["alias"] }

// depends returns the modules whose symbols it was linked against.
func (d description) depends() []string {
	var names []string
	for name := range strings.SplitSeq(strings.Join(d.info["depends"], ","), ",") {
		if name != "" {
			names = append(names, moduleName(name))
		}
	}
	return names
}

// softDependencies returns the names and aliases that it wants loaded before it and after it.
//
// modprobe heeds only a module's first softdep field, and only words after "pre:" or "post:". It can load the
// rest when the kernel asks for them, and an init without modprobe cannot. So all count here, as do weak dependencies.
func (d description) softDependencies() (pre, post []string) {
	for _, field := range d.info["softdep"] {
		list := &pre
		for word := range strings.FieldsSeq(field) {
			switch word {
			case "pre:":
				list = &pre
			case "post:":
				list = &post
			default:
				*list = append(*list, word)
			}
		}
	}
	for _, field := range d.info["weakdep"] {
		pre = append(pre, strings.Fields(field)...)
	}
	return pre, post
}

// builtFor returns the version of the kernel that it is for, or "".
func (d description) builtFor() string {
	version, _, _ := strings.Cut(strings.Join(d.info["vermagic"], ""), " ")
	return version
}

// read unpacks and parses a module. It is safe for concurrent use.
func (f *moduleFile) read() (*Module, error) {
	m := &Module{Name: f.name, Path: plainPath(f.path)}
	var err error
	m.Content, err = compression.Inflate(f.content)
	if err == nil {
		m.description, err = describe(m.Content)
	}
	if err != nil {
		return nil, fmt.Errorf("module %s: %w", f.path, err)
	}
	return m, nil
}

func describe(module tree.Content) (description, error) {
	d := description{info: map[string][]string{}}
	f, err := elf.NewFile(tree.NewReader(module))
	if err != nil {
		return d, err
	}
	if f.Section(".modinfo") == nil {
		return d, errors.New("it has no .modinfo section")
	}
	sections := map[string][]byte{}
	for _, name := range []string{".modinfo", ".symtab", ".strtab", "__ksymtab_strings"} {
		sections[name], err = readSection(f.Section(name), module.Size())
		if err != nil {
			return d, fmt.Errorf("its %s section: %w", name, err)
		}
	}
	for _, field := range splitAtNULs(sections[".modinfo"]) {
		if key, value, ok := strings.Cut(field, "="); ok {
			d.info[key] = append(d.info[key], value)
		}
	}
	d.exports, d.imports = readSymbols(f, sections[".symtab"], sections[".strtab"])
	if d.exports == nil {
		// A kernel without CONFIG_MODVERSIONS has no checksums.
		d.exports = splitAtNULs(sections["__ksymtab_strings"])
	}
	return d, nil
}

// readSection returns a section as it is stored, or nil if there is none.
func readSection(s *elf.Section, fileSize int64) ([]byte, error) {
	if s == nil {
		return nil, nil
	}
	if s.Size > uint64(fileSize) {
		return nil, io.ErrUnexpectedEOF
	}
	data := make([]byte, s.Size)
	_, err := io.ReadFull(s.Open(), data)
	return data, err
}

func splitAtNULs(data []byte) []string {
	return strings.FieldsFunc(string(data), func(r rune) bool { return r == 0 })
}

// readSymbols finds exports by their checksums, as depmod does. debug/elf would copy every name, which takes several times as long.
func readSymbols(f *elf.File, table, names []byte) (exports, imports []string) {
	const (
		checksumPrefix = "__crc_"
		maxName        = 512 // KSYM_NAME_LEN
	)
	// Where an entry has st_shndx. st_name is at its start.
	entrySize, sectionOffset := elf.Sym64Size, 6
	if f.Class == elf.ELFCLASS32 {
		entrySize, sectionOffset = elf.Sym32Size, 14
	}
	for ; len(table) >= entrySize; table = table[entrySize:] {
		start := min(int(f.ByteOrder.Uint32(table)), len(names))
		name, _, _ := bytes.Cut(names[start:min(start+maxName, len(names))], []byte{0})
		section := elf.SectionIndex(f.ByteOrder.Uint16(table[sectionOffset:]))
		switch {
		case len(name) == 0:
		case bytes.HasPrefix(name, []byte(checksumPrefix)):
			exports = append(exports, string(name[len(checksumPrefix):]))
		case section == elf.SHN_UNDEF:
			imports = append(imports, string(name))
		}
	}
	return exports, imports
}
