package bootenv

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/suggest"
)

// customizeParam has an override for each BootEnv that it names.
const customizeParam = "bootenv-customize"

// An override is all that can be changed of a BootEnv. What it leaves empty stays as it is.
type override struct {
	Loaders   map[Platform]string
	OS        OS
	Templates []TemplateInfo
}

// overrides returns the entries of the param bootenv-customize. For each BootEnv, the first place that has one decides.
func (r Request) overrides() (Params, error) {
	sources, err := r.sources(r.Machine, r.Server.Params)
	if err != nil {
		return nil, err
	}
	entries := Params{}
	for _, params := range slices.Backward(sources) {
		own, isMap := params[customizeParam].(Params)
		if !isMap && params[customizeParam] != nil {
			return nil, fmt.Errorf("the param %s must be a map from the names of BootEnvs to what changes in them", customizeParam)
		}
		maps.Copy(entries, own)
	}
	return entries, nil
}

// Customized returns the request with a copy of its Env, which the param bootenv-customize has changed.
func (r Request) Customized() (Request, error) {
	entries, err := r.overrides()
	if err != nil || entries[r.Env.Name] == nil {
		return r, err
	}
	text, err := json.Marshal(entries[r.Env.Name])
	if err != nil {
		return r, err
	}
	var o override
	if err := json.Unmarshal(text, &o); err != nil {
		return r, r.blame(fmt.Errorf("the param %s: %w", customizeParam, explainJSON(err)))
	}
	customized := o.applyTo(*r.Env)
	if err := customized.Check(); err != nil && r.Env.Check() == nil {
		return r, r.blame(fmt.Errorf("with the param %s: %w", customizeParam, err))
	}
	r.Env = customized
	return r, nil
}

func explainJSON(err error) error {
	mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		return err
	}
	want := "a map"
	switch mismatch.Type.Kind() {
	case reflect.String:
		want = "a string"
	case reflect.Slice:
		want = "a list"
	default:
	}
	return fmt.Errorf("want %s for %s, and not a value of type %s", want, cmp.Or(mismatch.Field, "its entry"), mismatch.Value)
}

func (o override) applyTo(e BootEnv) *BootEnv {
	loaders := map[Platform]string{}
	maps.Copy(loaders, e.Loaders)
	maps.Copy(loaders, o.Loaders)
	e.Loaders = loaders
	e.OS = e.OS.overriddenBy(o.OS)
	e.Templates = slices.Clone(e.Templates)
	for _, t := range o.Templates {
		if i := slices.IndexFunc(e.Templates, func(old TemplateInfo) bool { return old.Name == t.Name }); i >= 0 {
			e.Templates[i] = t
		} else {
			e.Templates = append(e.Templates, t)
		}
	}
	return &e
}

func (o OS) overriddenBy(change OS) OS {
	o.Name = cmp.Or(change.Name, o.Name)
	o.Family = cmp.Or(change.Family, o.Family)
	o.Codename = cmp.Or(change.Codename, o.Codename)
	o.Version = cmp.Or(change.Version, o.Version)
	iso := o.iso().overriddenBy(change.iso())
	o.IsoFile, o.IsoURL, o.IsoSha256 = iso.IsoFile, iso.IsoURL, iso.Sha256

	infos := map[string]ArchInfo{}
	maps.Copy(infos, o.SupportedArchitectures)
	for _, arch := range slices.Sorted(maps.Keys(change.SupportedArchitectures)) {
		for _, name := range namesFor(arch, infos) {
			infos[name] = infos[name].overriddenBy(change.SupportedArchitectures[arch])
		}
	}
	o.SupportedArchitectures = infos
	return o
}

func (o OS) iso() ArchInfo {
	return ArchInfo{IsoFile: o.IsoFile, IsoURL: o.IsoURL, Sha256: o.IsoSha256}
}

// namesFor returns the keys that stand for an architecture, such as x86_64 for amd64, or its own name if there are none.
func namesFor(arch string, infos map[string]ArchInfo) (names []string) {
	for name := range infos {
		if Canonical(name) == Canonical(arch) {
			names = append(names, name)
		}
	}
	if names == nil {
		return []string{arch}
	}
	return names
}

func (a ArchInfo) overriddenBy(change ArchInfo) ArchInfo {
	if change.IsoFile != "" && change.IsoFile != a.IsoFile {
		a.IsoURL, a.Sha256 = "", "" // they were those of another file
	}
	a.IsoFile = cmp.Or(change.IsoFile, a.IsoFile)
	a.IsoURL = cmp.Or(change.IsoURL, a.IsoURL)
	a.Sha256 = cmp.Or(change.Sha256, a.Sha256)
	a.Kernel = cmp.Or(change.Kernel, a.Kernel)
	a.BootParams = cmp.Or(change.BootParams, a.BootParams)
	a.Loader = cmp.Or(change.Loader, a.Loader)
	if len(change.Initrds) > 0 {
		a.Initrds = change.Initrds
	}
	return a
}

// UnusedOverrides describes each part of the param bootenv-customize that has no effect, here as on a real server.
func (r Request) UnusedOverrides() (warnings []string) {
	entries, _ := r.overrides() // Customized reports the error
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		if _, err := r.Find(name); err != nil {
			warnings = append(warnings, fmt.Sprintf("the param %s: %v", customizeParam, err))
			continue
		}
		for _, key := range unknownKeys(entries[name], reflect.TypeFor[override]()) {
			warnings = append(warnings, fmt.Sprintf("the param %s cannot change %s.%s", customizeParam, name, key))
		}
	}
	return warnings
}

// unknownKeys returns the path of each key in a value that its type has no field for, followed by a hint.
func unknownKeys(v Value, t reflect.Type) (paths []string) {
	below := func(key string, item Value, t reflect.Type) {
		for _, path := range unknownKeys(item, t) {
			paths = append(paths, key+"."+path)
		}
	}
	if list, ok := v.([]Value); ok && t.Kind() == reflect.Slice {
		for i, item := range list {
			below(fmt.Sprint(i), item, t.Elem())
		}
	}
	object, _ := v.(Params)
	for _, key := range slices.Sorted(maps.Keys(object)) {
		if t.Kind() == reflect.Map {
			below(key, object[key], t.Elem())
		}
		if t.Kind() != reflect.Struct {
			continue
		}
		if field, ok := t.FieldByNameFunc(func(name string) bool { return strings.EqualFold(name, key) }); ok {
			below(key, object[key], field.Type)
		} else {
			paths = append(paths, key+hintFor(key, t))
		}
	}
	return paths
}

func hintFor(key string, t reflect.Type) string {
	if slices.Contains([]string{"kernel", "initrds", "bootparams", "loader"}, strings.ToLower(key)) {
		return "; give it under OS.SupportedArchitectures.ARCH"
	}
	var known []string
	for field := range t.Fields() {
		known = append(known, field.Name)
	}
	return suggest.Hint(key, known)
}
