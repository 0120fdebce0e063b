// Package pack reads Digital Rebar's content as it is: a pack's folder, a pack bundled into one file, or a file with BootEnvs.
package pack

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"go.yaml.in/yaml/v3"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
	"github.com/bootproof/bootproof/internal/textfile"
)

// A Reader adds packs to a library. A later object takes the place of an earlier one of its name.
type Reader struct {
	Library *bootenv.Library
	// Dir is what messages give paths relative to, where they are under it.
	Dir  string
	Warn func(message string)
	// Names are those of the BootEnvs that have been read, in order.
	Names []string
}

// sections are the parts of a pack that have to do with booting.
var sections = []string{"bootenvs", "templates", "params", "profiles"}

// Read returns the errors of all files.
func (r *Reader) Read(path string) error {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return r.readFile("", path)
	}
	var errs []error
	found := false
	for _, section := range sections {
		// A pack that has other things beside it keeps its own in a folder.
		for _, dir := range []string{filepath.Join(path, section), filepath.Join(path, "content", section)} {
			entries, err := os.ReadDir(dir) // it opens nothing but a folder
			if errors.Is(err, os.ErrNotExist) {
				continue
			}
			found, errs = true, append(errs, err)
			for _, e := range entries {
				if !strings.HasPrefix(e.Name(), ".") && (section == "templates" || isObject(e.Name())) {
					errs = append(errs, r.readEntry(section, filepath.Join(dir, e.Name())))
				}
			}
		}
	}
	if !found {
		return fmt.Errorf("%s is no pack: it has none of the folders %s", r.name(path), strings.Join(sections, ", "))
	}
	return errors.Join(errs...)
}

func isObject(name string) bool {
	return slices.Contains([]string{".yaml", ".yml", ".json"}, strings.ToLower(filepath.Ext(name)))
}

func (r *Reader) name(path string) string {
	if name, err := filepath.Rel(r.Dir, path); err == nil && filepath.IsLocal(name) {
		return name
	}
	return path
}

// readEntry reads what a section's folder has, unless that is a folder too. It refuses a FIFO or a device, which might never end.
func (r *Reader) readEntry(section, path string) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return err
	case info.IsDir():
		return nil
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is a FIFO, a socket or a device; a pack can have only regular files", r.name(path))
	case section == "templates":
		return r.readTemplate(path)
	}
	return r.readFile(section, path)
}

func (r *Reader) readTemplate(path string) error {
	text, err := textfile.Read(path)
	// A template may be meant for Windows, or be in any code page.
	if err != nil || strings.HasSuffix(strings.TrimSuffix(path, ".tmpl"), ".cmd") {
		text, err = readRaw(path)
	}
	if err != nil {
		return err
	}
	r.Library.Templates[filepath.Base(path)] = bootenv.Template{Contents: string(text), Origin: r.name(path)}
	if isObject(path) {
		quiet := file{&Reader{Library: r.Library, Warn: func(string) {}}, r.name(path)}
		_ = quiet.read("templates", text) // it may be an object, or a template for a YAML file
	}
	return nil
}

// readRaw does not trust a file's size, which is zero for those that a kernel makes up.
func readRaw(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, limits.Text+1))
	if len(data) > limits.Text {
		return nil, fmt.Errorf("%s is over the limit of %s for text", path, bytesize.Format(limits.Text))
	}
	return data, err
}

func (r *Reader) readFile(section, path string) error {
	text, err := textfile.Read(path)
	if err != nil {
		return err
	}
	f := file{r, r.name(path)}
	if err := f.read(section, text); err != nil {
		return fmt.Errorf("%s: %w", f.name, err)
	}
	return nil
}

type file struct {
	*Reader
	name string
}

func (f file) read(section string, text []byte) error {
	decoder := yaml.NewDecoder(bytes.NewReader(withoutSurrogates(text)))
	sizes := newSizeCheck()
	for count := 0; ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) && count == 0 {
			return errors.New("it is empty")
		} else if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if _, err := sizes.measure(&document); err != nil {
			return err
		}
		objects := document.Content
		if objects[0].Kind == yaml.SequenceNode {
			objects = objects[0].Content
		}
		for _, object := range objects {
			if object.Tag == "!!null" {
				continue
			}
			count++
			if err := f.add(section, object); err != nil {
				return err
			}
		}
	}
}

func (f file) addBundle(bundle *yaml.Node) error {
	for _, section := range sections {
		objects := field(bundle, section)
		for i := 1; objects != nil && i < len(objects.Content); i += 2 {
			if err := f.add(section, objects.Content[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (f file) add(section string, n *yaml.Node) (err error) {
	if bundle := field(n, "sections"); section == "" && bundle != nil {
		return f.addBundle(bundle)
	}
	key := "name"
	if section == "templates" {
		key = "id"
	}
	name := field(n, key)
	if name == nil || name.Value == "" {
		return fmt.Errorf("line %d: want an object with a %s", n.Line, key)
	}
	switch section {
	case "templates":
		var t struct{ Contents, StartDelimiter, EndDelimiter string }
		if err = decode(f, n, &t); err == nil && t.Contents != "" {
			f.Library.Templates[name.Value] = bootenv.Template{Contents: t.Contents, StartDelimiter: t.StartDelimiter, EndDelimiter: t.EndDelimiter}
		}
	case "params":
		if fallback := field(field(n, "schema"), "default"); fallback != nil && fallback.Tag != "!!null" {
			f.Library.Defaults[name.Value], err = value(fallback)
		}
	case "profiles":
		var p struct {
			Params   yaml.Node
			Profiles []string
		}
		var params bootenv.Value
		if err = decode(f, n, &p); err == nil {
			params, err = value(&p.Params)
		}
		object, _ := params.(bootenv.Params)
		f.Library.Profiles[name.Value] = bootenv.Profile{Params: object, Profiles: p.Profiles}
	default:
		e := &bootenv.BootEnv{}
		name.Value = norm.NFC.String(name.Value) // as HCL has all text
		err = decode(f, n, e)
		f.Library.BootEnvs[name.Value], f.Names = e, append(f.Names, name.Value)
	}
	return err
}
