package specs

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"strings"

	"github.com/zclconf/go-cty/cty"
	ctyjson "github.com/zclconf/go-cty/cty/json"

	"github.com/bootproof/bootproof/internal/pack"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

// A bootEnvBlock is a BootEnv that a spec holds itself.
type bootEnvBlock struct {
	Block
	env bootenv.BootEnv
	// These are blocks that stand for files of the ISO, by their paths there; and a tree that stands for all of it.
	kernels map[string]*Kernel
	inputs  map[string]Input
	tree    *Tree
}

func declareBootEnv(b *body) declaration {
	name := get(b, "name", asLine, b.Name)
	block := &bootEnvBlock{Block: b.Block, kernels: map[string]*Kernel{}, inputs: map[string]Input{}}
	return declaration{model: block, attributes: map[string]cty.Value{"name": textValue(name)}, decode: func() {
		e := &block.env
		e.Name = name
		b.strings(map[string]*string{
			"description": &e.Description, "documentation": &e.Documentation, "start_delimiter": &e.StartDelimiter, "end_delimiter": &e.EndDelimiter,
		})
		e.Kernel, e.Initrds, e.BootParams = block.decodePayload(b)
		e.Meta, _ = lookup(b, "meta", mapOf(asString))
		e.OnlyUnknown, _ = lookup(b, "only_unknown", asBool)
		e.RequiredParams, e.OptionalParams = list(b, "required_params", asLine), list(b, "optional_params", asLine)
		e.Loaders = map[Platform]string{}
		for platform, path := range get(b, "loaders", mapOf(asLine), nil) {
			e.Loaders[Platform(platform)] = path
		}
		block.tree, _ = lookup(b, "media", refTo[*Tree](b, "tree"))
		b.readOptional("os", block.decodeOS)
		e.Templates = readAll(b, labelled, "template", decodeTemplate)
		if err := e.Check(); err != nil && !b.incomplete && len(b.l.errors) == 0 {
			for line := range strings.SplitSeq(err.Error(), "\n") {
				b.lacks("is wrong: %s", line)
			}
		}
		if other := b.l.catalog.blocks[name]; other != nil {
			b.failBlock("a BootEnv has the name %q already, at %s", name, other.Pos)
		}
		b.l.catalog.blocks[name], b.l.catalog.library.BootEnvs[name] = block, e
	}}
}

func (block *bootEnvBlock) decodeOS(b *body) {
	os := &block.env.OS
	b.strings(map[string]*string{
		"name": &os.Name, "family": &os.Family, "codename": &os.Codename, "version": &os.Version,
		"iso_file": &os.IsoFile, "iso_url": &os.IsoURL, "iso_sha256": &os.IsoSha256,
	})
	os.SupportedArchitectures = map[string]bootenv.ArchInfo{}
	for _, b := range b.children(named, "supported_architecture") {
		b.read(func(b *body) {
			var info bootenv.ArchInfo
			b.strings(map[string]*string{"iso_file": &info.IsoFile, "iso_url": &info.IsoURL, "sha256": &info.Sha256, "loader": &info.Loader})
			info.Kernel, info.Initrds, info.BootParams = block.decodePayload(b)
			os.SupportedArchitectures[cmp.Or(b.key, b.Name)] = info
		})
	}
}

func (block *bootEnvBlock) decodePayload(b *body) (kernel string, initrds []string, params string) {
	kernel, _ = lookup(b, "kernel", func(v cty.Value) (string, error) {
		if !v.Type().IsObjectType() {
			return asLine(v)
		}
		k, err := refTo[*Kernel](b, "kernel")(v)
		if err != nil {
			return "", err
		}
		block.kernels[k.Name+".vmlinuz"] = k
		return k.Name + ".vmlinuz", nil
	})
	initrds = list(b, "initrds", func(v cty.Value) (string, error) {
		if !v.Type().IsObjectType() {
			return asLine(v)
		}
		i, err := refTo[*Initramfs](b, "initramfs")(v)
		if err != nil {
			return "", err
		}
		block.inputs[i.File()] = Input{Artifact: i}
		return i.File(), nil
	})
	return kernel, initrds, get(b, "boot_params", asString, "")
}

func decodeTemplate(b *body) bootenv.TemplateInfo {
	t := bootenv.TemplateInfo{Name: b.Name, Path: need(b, "path", asLine)}
	b.strings(map[string]*string{"id": &t.ID, "contents": &t.Contents, "link": &t.Link, "start_delimiter": &t.StartDelimiter, "end_delimiter": &t.EndDelimiter})
	t.Meta, _ = lookup(b, "meta", mapOf(asString))
	return t
}

type contentBlock struct{ Block }

// declareContent lets a bootenv block win over a pack, wherever it stands.
func declareContent(b *body) declaration {
	return declaration{model: &contentBlock{b.Block}, decode: func() {
		need(b, "paths", asValue)
		c := b.l.catalog
		reader := pack.Reader{Library: c.library, Dir: b.l.dir, Warn: func(message string) { b.l.warn(nowhere, "%s", message) }}
		for _, path := range list(b, "paths", b.pathTo(aFileOrFolder)) {
			if err := reader.Read(path); err != nil {
				for line := range strings.SplitSeq(strings.ReplaceAll(err.Error(), "\n  ", " "), "\n") {
					b.fail("paths", "%s", line)
				}
			}
		}
		for name, block := range c.blocks {
			c.library.BootEnvs[name] = &block.env
		}
	}}
}

// asBootEnvName takes a name, or a bootenv block.
func asBootEnvName(v cty.Value) (string, error) {
	if strings.HasPrefix(addressOf(v), "bootenv.") {
		v = v.GetAttr("name")
	}
	return asLine(v)
}

func asParams(v cty.Value) (params bootenv.Params, err error) {
	if _, err := mapOf(asValue)(v); err != nil {
		return nil, err
	}
	text, err := ctyjson.SimpleJSONValue{Value: v}.MarshalJSON()
	if err == nil {
		err = json.Unmarshal([]byte(unescape(string(text))), &params)
	}
	if err != nil {
		return nil, fmt.Errorf("params are what JSON can hold: %w", err)
	}
	maps.DeleteFunc(params, func(_ string, v bootenv.Value) bool { return v == nil })
	return params, nil
}
