package specs

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/rules/bootenv"

	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/suggest"
)

// Options are what a spec gets from outside its files. The zero value gives it nothing.
type Options struct {
	// Dir is what the path and VarFiles are relative to. Empty means the current folder.
	Dir string
	// Vars set variables, and win over VarFiles, which win over the environment.
	Vars     map[string]string
	VarFiles []string
	// Env holds KEY=value strings, of which BOOTPROOF_VAR_*, SOURCE_DATE_EPOCH and HOME count.
	Env []string
	// OnInput, unless nil, is given each path of the host that the spec names, before that is read.
	OnInput func(path string)
}

// Load reads the spec at path: one file, or a folder's *.hcl files.
// If the spec is wrong, the error is an [Errors].
func Load(path string, opts Options) (*Spec, error) {
	l := &loader{opts: opts, host: host.New(opts.Env), symbols: map[string]map[string]*symbol{}, models: map[string]model{}, uses: map[*Block][]use{}}
	files, err := l.files(path)
	if err != nil {
		return nil, err
	}
	if l.dir, err = realPath(filepath.Dir(l.locate(files[0]))); err != nil {
		return nil, err
	}
	l.evaluator, l.spec.Dir = newEvaluator(l.hostPath), l.dir
	l.catalog = &catalog{library: bootenv.NewLibrary(), blocks: map[string]*bootEnvBlock{}, dir: l.dir, media: map[string]*Media{}}

	var bodies []*hclsyntax.Body
	for _, file := range files {
		bodies = append(bodies, l.parse(file, l.locate(file)))
		l.spec.Files = append(l.spec.Files, filepath.Base(file))
	}
	// What follows a syntax error cannot be trusted to mean anything.
	if err := l.err(); err != nil {
		return nil, err
	}
	l.evaluate(bodies)
	if !slices.ContainsFunc(bodies, func(b *hclsyntax.Body) bool { return len(b.Blocks) > 0 }) {
		l.warn(nowhere, "the spec is empty: there is no block in %s", strings.Join(files, ", "))
	}
	if err := l.err(); err != nil {
		return nil, err
	}
	l.spec.Warnings = tidy(l.warnings)
	return &l.spec, nil
}

// A loader evaluates a spec in two steps. First every block is declared, which
// fixes its name and ids and happens on demand, so order does not matter. Then
// every block is decoded. So a tree can use the id of the partition that holds it.
type loader struct {
	reporter
	opts      Options
	host      host.Host
	dir       string // of the spec
	evaluator *evaluator

	symbols            map[string]map[string]*symbol // by first word, then by name
	order              []*symbol
	image              *symbol
	models             map[string]model // by address
	uses               map[*Block][]use
	checks, lastChecks []func()
	catalog            *catalog
	blocks             int          // how many have been made
	lanMembers         []lanMember  // in the order of the spec
	hashes             []*Partition // those that hold a hash tree

	spec Spec
}

// A model is a top-level block's part of the spec.
type model interface{ Header() *Block }

// A declaration is a block whose identity is known.
type declaration struct {
	model model
	// attributes are what expressions can read of it.
	attributes map[string]cty.Value
	decode     func()
	// offspring are more artifacts that it asks for.
	offspring []Artifact
}

// blockTypes returns the function that declares each type of named block.
func blockTypes() map[string]func(*body) declaration {
	return map[string]func(*body) declaration{
		"kernel": declareKernel, "tree": declareTree, "initramfs": declareInitramfs,
		"filesystem": declareFilesystem, "disk": declareDisk, "machine": declareMachine, "test": declareTest,
		"uki": declareUKI, "secure_boot": declareSecureBoot, "device": declareDevice, "lps": declareLPS,
		"installer": declareInstaller, "guest": declareGuest, "bootenv": declareBootEnv, "content": declareContent, "provisioner": declareProvisioner,
		"repository": declareRepository, "network": declareLAN,
	}
}

func (l *loader) evaluate(files []*hclsyntax.Body) {
	given := l.givenVariables()
	image := &hclsyntax.Block{Body: &hclsyntax.Body{}}
	for _, file := range files {
		for _, attr := range file.Attributes {
			l.fail(attr.NameRange, "%s is outside any block; values go in a locals block, and values for variables in a --var-file", attr.Name)
		}
		for _, block := range file.Blocks {
			switch {
			case block.Type == "variable":
				l.defineVariable(block, given)
			case block.Type == "locals":
				l.defineLocals(block)
			case block.Type == "image" && image.Type != "":
				l.fail(block.TypeRange, "there is an image block already, at %s", posOf(image.TypeRange))
			case block.Type == "image":
				l.checkLabels(block, 0)
				image = block
			case blockTypes()[block.Type] != nil:
				l.defineBlock(block)
			default:
				known := append(slices.Collect(maps.Keys(blockTypes())), "variable", "locals", "image")
				l.fail(block.TypeRange, "unknown block %q%s", block.Type, suggest.Hint(block.Type, known))
			}
		}
	}
	l.checkGivenVariables(given)
	l.image = &symbol{name: "image", at: image.TypeRange, compute: func(*symbol) cty.Value {
		l.newBody(image, nil).read(l.decodeImage)
		i := l.spec.Image
		return cty.ObjectVal(map[string]cty.Value{
			"arch": cty.StringVal(string(i.Arch)), "seed": textValue(i.Seed), "epoch": cty.NumberIntVal(i.Epoch.Unix()),
		})
	}}

	l.resolve(l.image)
	for _, s := range l.order {
		l.resolve(s)
	}
	for _, s := range l.order {
		for _, finish := range s.decoders {
			finish()
		}
	}
	for _, check := range slices.Concat(l.checks, l.lastChecks) {
		check()
	}
	l.checkCycles()
}

// later runs a check that reads other blocks, once all are decoded.
func (l *loader) later(check func()) { l.checks = append(l.checks, check) }

// last runs a check that reads what later ones have filled in.
func (l *loader) last(check func()) { l.lastChecks = append(l.lastChecks, check) }

func (l *loader) defineBlock(block *hclsyntax.Block) {
	if !l.checkLabels(block, 1) {
		return
	}
	l.checkName(block)
	l.define(block.Type, block.Labels[0], block.DefRange(), func(s *symbol) cty.Value {
		bodies, known := l.expand(block, nil)
		if !known {
			return cty.DynamicVal
		}
		return gather(block, bodies, func(b *body) map[string]cty.Value {
			d := blockTypes()[block.Type](b)
			address := b.Address()
			if other := l.models[address]; other != nil {
				b.failBlock("%s exists already, at %s", address, other.Header().Pos)
			}
			l.models[address] = d.model
			for _, a := range d.offspring {
				l.models[a.Header().Address()], l.uses[a.Header()] = a, []use{{d.model.Header(), block.DefRange()}}
			}
			s.decoders = append(s.decoders, func() {
				d.decode()
				b.finish()
				l.spec.add(d.model)
				l.spec.Artifacts = append(l.spec.Artifacts, d.offspring...)
			})
			attributes := map[string]cty.Value{"address": cty.StringVal(address), "name": cty.StringVal(b.Name)}
			maps.Copy(attributes, d.attributes)
			return attributes
		})
	})
}

func (s *Spec) add(m model) {
	switch m := m.(type) {
	case Artifact:
		s.Artifacts = append(s.Artifacts, m)
	case *Machine:
		s.Machines = append(s.Machines, m)
	case *Guest:
		s.Guests = append(s.Guests, m)
	case *Test:
		s.Tests = append(s.Tests, m)
	case *Tree:
		s.Trees = append(s.Trees, m)
	case *Kernel:
		s.Kernels = append(s.Kernels, m)
	}
}

// Files returns the files of the spec at path.
func Files(path string) ([]string, error) { return (&loader{}).files(path) }

func (l *loader) files(path string) ([]string, error) {
	path = cmp.Or(path, ".")
	info, err := os.Stat(l.locate(path))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s does not exist%s", path, similarFile(l.locate(path)))
	}
	if err != nil || !info.IsDir() {
		return []string{path}, err
	}
	entries, err := os.ReadDir(l.locate(path))
	if err != nil {
		return nil, err
	}
	var files []string
	for _, e := range entries {
		file := filepath.Join(path, e.Name())
		// Editors leave hidden files beside the ones that they have open.
		if filepath.Ext(file) == ".hcl" && e.Name()[0] != '.' && !e.IsDir() && !l.isVarFile(file) {
			files = append(files, file)
		}
	}
	if files == nil {
		return nil, fmt.Errorf(`%w in the folder %q; name one with -f, or start one with "bootproof init"`, ErrNoSpec, path)
	}
	return files, nil
}

// ErrNoSpec means that a folder has no spec.
var ErrNoSpec = errors.New("there is no .hcl file")

func (l *loader) isVarFile(file string) bool {
	info, err := os.Stat(l.locate(file))
	return err == nil && slices.ContainsFunc(l.opts.VarFiles, func(varFile string) bool {
		other, err := os.Stat(l.locate(varFile))
		return err == nil && os.SameFile(info, other)
	})
}

func (l *loader) locate(path string) string { return l.pathFrom(l.opts.Dir, path) }

func relativeTo(dir, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

func realPath(path string) (string, error) {
	abs, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(abs)
}

// similarFile returns a hint about a neighbour of a missing file.
func similarFile(path string) string {
	entries, _ := os.ReadDir(filepath.Dir(path)) // no folder, no hint
	var names []string
	for _, e := range entries {
		if !strings.HasPrefix(e.Name(), ".") {
			names = append(names, e.Name())
		}
	}
	if name := suggest.Closest(filepath.Base(path), names); name != "" && name != filepath.Base(path) {
		return fmt.Sprintf("; did you mean %q?", name)
	}
	return ""
}
