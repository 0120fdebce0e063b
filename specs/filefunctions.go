package specs

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/function"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/internal/userfile"
)

// fileFunctions returns the functions that read the host. Each reads a file once, as a pipe could not be read again.
func (e *evaluator) fileFunctions(hostPath func(string) string) map[string]builtin {
	ofFile := func(read func(path string) (cty.Value, error)) function.Function {
		return onText(cty.String, remembered(func(name string) (cty.Value, error) { return read(hostPath(name)) }))
	}
	exists := onText(cty.Bool, func(name string) (cty.Value, error) {
		_, err := os.Stat(hostPath(name))
		return cty.BoolVal(err == nil), nil
	})
	set := onTexts([]function.Parameter{stringParam, stringParam}, cty.Set(cty.String), func(args []string) (cty.Value, error) {
		return e.fileSet(hostPath(args[0]), args[1])
	})
	templates := &templates{e: e, parse: remembered(func(name string) (template, error) { return e.parseTemplate(name, hostPath(name)) })}
	return map[string]builtin{
		"file":         {Function: ofFile(e.fileText)},
		"fileexists":   {Function: exists},
		"fileset":      {Function: set},
		"filesha256":   {Function: ofFile(fileDigest)},
		"templatefile": {Function: templates.function(), spells: true},
	}
}

// remembered returns a function that calls read once for each name.
func remembered[T any](read func(name string) (T, error)) func(string) (T, error) {
	type outcome struct {
		value T
		err   error
	}
	known := map[string]outcome{}
	return func(name string) (T, error) {
		o, ok := known[name]
		if !ok {
			o.value, o.err = read(name)
			known[name] = o
		}
		return o.value, o.err
	}
}

func (e *evaluator) fileText(path string) (cty.Value, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return cty.NilVal, err
	}
	return textValue(string(text)), e.spendOnText(len(text))
}

func fileDigest(path string) (cty.Value, error) {
	limit := int64(limits.Unpacked)
	if info, err := os.Stat(path); err == nil && info.Mode()&fs.ModeNamedPipe != 0 {
		limit = limits.InMemory // nothing says that it will end
	}
	f, err := userfile.Open(path, limit)
	if err != nil {
		return cty.NilVal, err
	}
	defer f.Close()
	digest := sha256.New()
	_, err = io.Copy(digest, f)
	return cty.StringVal(fmt.Sprintf("%x", digest.Sum(nil))), err
}

func (e *evaluator) fileSet(dir, pattern string) (cty.Value, error) {
	names, err := fs.Glob(meteredFolder{os.DirFS(dir), &e.budget}, pattern)
	if err := errors.Join(err, e.excess); err != nil {
		return cty.NilVal, err
	}
	if len(names) == 0 {
		return cty.SetValEmpty(cty.String), nil
	}
	values := make([]cty.Value, len(names))
	for i, name := range names {
		values[i] = textValue(name)
	}
	return cty.SetVal(values), nil
}

// A meteredFolder pays for each name that is listed. Through links, a pattern can reach the same folders without end.
type meteredFolder struct {
	fs.FS
	budget *budget
}

// Stat does not open the file, which may be a named pipe.
func (m meteredFolder) Stat(name string) (fs.FileInfo, error) { return fs.Stat(m.FS, name) }

func (m meteredFolder) ReadDir(name string) ([]fs.DirEntry, error) {
	const stepsPerFolder = 100
	if err := m.budget.spend(stepsPerFolder); err != nil {
		return nil, err
	}
	entries, err := fs.ReadDir(m.FS, name)
	return entries, errors.Join(err, m.budget.spend(stepsPerFileName*len(entries)))
}

// A template is a file of templatefile(), parsed.
type template struct {
	expr   hclsyntax.Expression
	source []byte
}

func (e *evaluator) parseTemplate(name, path string) (t template, err error) {
	source, err := textfile.Read(path)
	if err != nil {
		return t, err
	}
	if err := e.spend(len(source) / scannedPerStep); err != nil {
		return t, err
	}
	tokens, _ := hclsyntax.LexTemplate(source, name, hcl.InitialPos) // the parser reports the same
	if diags := checkTokens(tokens); diags.HasErrors() {
		return t, diags
	}
	t.source = escapeLiterals(source, tokens)
	expr, diags := hclsyntax.ParseTemplate(t.source, name, hcl.InitialPos)
	if diags.HasErrors() {
		return t, diags
	}
	t.expr = expr
	return t, nil
}

// templates renders template files, one at a time.
type templates struct {
	e         *evaluator
	parse     func(name string) (template, error)
	rendering bool
}

func (ts *templates) function() function.Function {
	return function.New(&function.Spec{
		Params: []function.Parameter{{Name: "path", Type: cty.String}, {Name: "vars", Type: cty.DynamicPseudoType}},
		Type:   function.StaticReturnType(cty.DynamicPseudoType),
		Impl:   func(args []cty.Value, _ cty.Type) (cty.Value, error) { return ts.render(textOf(args[0]), args[1]) },
	})
}

func (ts *templates) render(name string, vars cty.Value) (cty.Value, error) {
	if !hasKeys(vars) {
		return cty.NilVal, function.NewArgErrorf(1, "want a map")
	}
	if ts.rendering {
		return cty.NilVal, errors.New("a template cannot call templatefile; pass it the other's result as a variable")
	}
	t, err := ts.parse(name)
	if err != nil {
		return cty.NilVal, err
	}
	ctx := &hcl.EvalContext{Variables: map[string]cty.Value{}, Functions: ts.e.functions}
	for key, value := range vars.Elements() {
		ctx.Variables[textOf(key)] = value
	}
	ts.rendering = true
	value, diags := ts.e.value(t.expr, t.source, ctx)
	ts.rendering = false
	ts.e.excessAt = nil // a message can point only into the spec, at this call
	if diags.HasErrors() {
		return cty.NilVal, diags
	}
	return value, nil
}
