package bootenv

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"text/template"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/suggest"
)

// An engine has all the templates that one BootEnv can reach, each of which may include any other.
type engine struct {
	request Request
	set     *template.Template
	// broken has those that do not parse, which is an error only if they are used.
	broken map[string]error
	depth  int
	budget *budget
}

func newEngine(r Request, seed string) *engine {
	b := new(budget)
	e := &engine{request: r, broken: map[string]error{}, budget: b}
	e.set = template.New("").Funcs(b.guard(functions(seed))).Funcs(b.meters())
	for _, id := range slices.Sorted(maps.Keys(r.Templates)) {
		t := r.Templates[id]
		e.broken[id] = parseMetered(e.set.New(id), t.Contents, t.StartDelimiter, t.EndDelimiter)
	}
	for _, t := range r.Env.Templates {
		if t.Contents != "" {
			start, end := e.delimiters(t)
			e.broken[t.Name] = parseMetered(e.set.New(t.Name), t.Contents, start, end)
		}
	}
	return e
}

func (e *engine) delimiters(t TemplateInfo) (start, end string) {
	return cmp.Or(t.StartDelimiter, e.request.Env.StartDelimiter), cmp.Or(t.EndDelimiter, e.request.Env.EndDelimiter)
}

// contents leaves a shared template its own delimiters, unless t itself has others.
func (e *engine) contents(t TemplateInfo, data *Context) (string, error) {
	if shared, ok := e.request.Templates[t.ID]; ok && t.StartDelimiter != "" {
		return e.inline(e.set.New(t.Name), shared.Contents, t.StartDelimiter, t.EndDelimiter, data)
	}
	return e.call(cmp.Or(t.ID, t.Name), data)
}

// short renders a path or a command line, which may keep to the usual delimiters where the contents do not.
func (e *engine) short(name, text string, t TemplateInfo, data *Context) (string, error) {
	start, end := e.delimiters(t)
	if !strings.Contains(text, start) {
		start, end = "", ""
	}
	// A set of its own, as an option is for a whole set.
	set, err := e.set.Clone()
	if err != nil {
		return "", err
	}
	return e.inline(set.New(name).Option("missingkey=error"), text, start, end, data)
}

// inline parses a text that has the given delimiters as t, and renders it.
func (e *engine) inline(t *template.Template, text, start, end string, data Value) (string, error) {
	if text == "" {
		return "", nil
	}
	if err := e.budget.addMade(len(text) * itemSize); err != nil { // that is about the size of its parse tree
		return "", err
	}
	if err := parseMetered(t, text, start, end); err != nil {
		return "", e.explain(err)
	}
	return e.execute(t, data)
}

func (e *engine) call(name string, data Value) (string, error) {
	if t := e.set.Lookup(name); t != nil && e.broken[name] == nil {
		return e.execute(t, data)
	}
	return "", e.missing(name)
}

func (e *engine) missing(name string) error {
	if err := e.broken[name]; err != nil {
		return e.explain(err)
	}
	return fmt.Errorf("there is no template %q%s", name, suggest.Hint(name, slices.Sorted(maps.Keys(e.broken))))
}

func (e *engine) execute(t *template.Template, data Value) (string, error) {
	const deepest = 50
	e.depth++
	defer func() { e.depth-- }()
	if e.depth > deepest {
		return "", explained{errors.New("templates or params include each other without end")}
	}
	nesting := e.budget.nesting
	var out boundedText
	err := t.Execute(&out, data)
	e.budget.nesting = nesting // after an error, the templates have not left
	if err != nil {
		return "", e.explain(err)
	}
	return out.String(), e.budget.addKept(out.Len())
}

type boundedText struct{ strings.Builder }

func (b *boundedText) Write(p []byte) (int, error) {
	if b.Len()+len(p) > limits.Text {
		return 0, limitError("its output is over the limit for text, which is " + bytesize.Format(limits.Text))
	}
	return b.Builder.Write(p)
}

// An explained error has been put in the user's terms, by the innermost template.
type explained struct{ error }

var (
	position  = regexp.MustCompile(`(?s)^template: (.*?):(\d+):(?:\d+: executing ".*?" at <(.*?)>:)? (?:error calling \w+: )?(.*)`)
	undefined = regexp.MustCompile(`^template "(.*)" not defined$`)
)

func (e *engine) explain(err error) error {
	if err == nil {
		return nil
	}
	if inner, ok := errors.AsType[explained](err); ok {
		return inner
	}
	match := position.FindStringSubmatch(err.Error())
	if match == nil {
		return err
	}
	name, line, action, message := match[1], match[2], match[3], match[4]
	if included := undefined.FindStringSubmatch(message); included != nil {
		action, message = "", e.missing(included[1]).Error()
	}
	if strings.HasSuffix(message, "in type *bootenv.job") {
		message = "only a running workflow has that, and bootproof runs none"
	}
	if action != "" && !strings.HasPrefix(action, meterPrefix) {
		message = "at " + action + ": " + message
	}
	return explained{fmt.Errorf("%s, line %s: %s", cmp.Or(e.request.Templates[name].Origin, name), line, message)}
}
