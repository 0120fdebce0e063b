package specs

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"unicode/utf8"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
)

// givenVariables returns the settings in the var files. Later files win.
func (l *loader) givenVariables() hclsyntax.Attributes {
	given := hclsyntax.Attributes{}
	for _, file := range l.opts.VarFiles {
		text := l.read(l.locate(file))
		if start := bytes.TrimSpace(text); bytes.HasPrefix(start, []byte("{")) || bytes.HasPrefix(start, []byte("[")) {
			maps.Copy(given, l.jsonSettings(file, text))
			continue
		}
		body, _ := l.parseText(file, text)
		maps.Copy(given, body.Attributes)
		for _, block := range body.Blocks {
			l.fail(block.TypeRange, "a var file holds only name = value")
		}
	}
	return given
}

// jsonSettings reads a var file that is a JSON object. Its strings are plain text, and not templates.
func (l *loader) jsonSettings(file string, text []byte) hclsyntax.Attributes {
	// comment is a key that Terraform's var files use for one.
	const comment = "//"
	l.keepSource(file, text)
	r := l.evaluator.newJSONReader(string(text))
	keyEnds := map[string]int{}
	r.topKey = func(key string) { keyEnds[key] = int(r.InputOffset()) }
	object, err := r.document()
	if err != nil {
		l.fail(rangeAt(file, text, errorOffset(text, r), 1), "this is not JSON that can be read: %v", err)
		return nil
	}
	if !hasKeys(object) {
		l.fail(rangeAt(file, text, 0, 1), `a var file in JSON is one object, like {"name": "value"}`)
		return nil
	}
	settings := hclsyntax.Attributes{}
	for key, value := range object.Elements() {
		name := textOf(key)
		if name == comment {
			continue
		}
		quoted := len(name) + len(`""`)
		at := rangeAt(file, text, keyEnds[name]-quoted, quoted)
		settings[name] = &hclsyntax.Attribute{Name: name, NameRange: at, Expr: &hclsyntax.LiteralValueExpr{Val: value, SrcRange: at}}
	}
	return settings
}

// errorOffset returns where a reader met its error. For one of syntax, only a check of the whole text knows.
func errorOffset(text []byte, r *jsonReader) int {
	if syntaxErr, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage))); ok {
		return int(syntaxErr.Offset) - 1
	}
	return int(r.InputOffset())
}

// rangeAt returns the range of some bytes in a line of a file.
func rangeAt(file string, text []byte, offset, length int) hcl.Range {
	before := text[:min(max(offset, 0), len(text))]
	line := before[bytes.LastIndexByte(before, '\n')+1:]
	start := hcl.Pos{Line: bytes.Count(before, []byte("\n")) + 1, Column: utf8.RuneCount(line) + 1, Byte: len(before)}
	return hcl.Range{Filename: file, Start: start, End: hcl.Pos{Line: start.Line, Column: start.Column + length, Byte: start.Byte + length}}
}
