package specs

import (
	"regexp"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/bootproof/bootproof/internal/textfile"
)

// spacedHeredoc matches the start of a heredoc with the blanks after it, which no one can see and HCL refuses.
var spacedHeredoc = regexp.MustCompile(`(?m)(<<-?\w+)[ \t]+$`)

// read returns a file's text, or nil if it has reported why not.
func (r *reporter) read(path string) []byte {
	text, err := textfile.Read(path)
	if err != nil {
		r.fail(nowhere, "%v", err)
	}
	return text
}

// parse returns an empty body for a file that it cannot read.
func (r *reporter) parse(name, path string) *hclsyntax.Body {
	body, _ := r.parseText(name, r.read(path))
	return body
}

// parseText also returns the text that it parsed, which lacks any blanks that it had to drop.
func (r *reporter) parseText(name string, text []byte) (*hclsyntax.Body, []byte) {
	body, diags := r.parseEscaped(name, text)
	if diags.HasErrors() {
		text = spacedHeredoc.ReplaceAll(text, []byte("$1"))
		body, diags = r.parseEscaped(name, text)
	}
	r.adopt(diags)
	return body, text
}

// parseEscaped keeps the escaped text as the file's source, as that is what ranges refer to.
func (r *reporter) parseEscaped(name string, text []byte) (*hclsyntax.Body, hcl.Diagnostics) {
	r.keepSource(name, text)
	tokens, _ := hclsyntax.LexConfig(text, name, hcl.InitialPos) // the parser reports the same
	if diags := checkTokens(tokens); diags.HasErrors() {
		return &hclsyntax.Body{}, diags
	}
	r.keepSource(name, escapeLiterals(text, tokens))
	file, diags := hclsyntax.ParseConfig(r.sources[name], name, hcl.InitialPos)
	body := file.Body.(*hclsyntax.Body)
	unescapeLabels(body)
	return body, diags
}

func (r *reporter) keepSource(name string, source []byte) {
	if r.sources == nil {
		r.sources = map[string][]byte{}
	}
	r.sources[name] = source
}
