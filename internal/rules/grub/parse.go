package grub

import (
	"fmt"
	"slices"
	"strings"
)

// A Place is a line of a script.
type Place struct {
	// File is as GRUB names it, such as "(hd0,gpt2)/boot/grub/grub.cfg".
	File string
	Line int
}

func (p Place) String() string { return fmt.Sprintf("%s:%d", p.File, p.Line) }

type statementKind int

const (
	commandStatement statementKind = iota
	ifStatement
	forStatement
	whileStatement
	untilStatement
	functionStatement
)

// A statement is a command, or something that holds commands.
type statement struct {
	kind  statementKind
	place Place
	// name is that of a function, or of the variable of a for loop.
	name string
	// words are a command with its arguments, or what a for loop goes through.
	words []word
	// body is also the block in braces that follows a command's arguments.
	condition, body, otherwise []*statement
}

// A syntaxError is where a script stops making sense.
type syntaxError struct {
	line int
	// found is "" at the end of the script.
	found string
}

func (e *syntaxError) Error() string {
	switch e.found {
	case "":
		return "the file ends inside a quote or a block"
	case "\n":
		return "the line ends too soon"
	}
	return fmt.Sprintf("%.40q is out of place", e.found)
}

// maxNesting is how deep the statements of one script may nest.
const maxNesting = 64

var keywords = []string{
	"case", "do", "done", "elif", "else", "esac", "fi", "for", "function", "if", "in", "select", "then", "until", "while",
}

// A parser reads a script a line at a time, as GRUB runs each line before it reads the next.
// After an error it sees only the script's end, until the next line is asked for.
type parser struct {
	lexer
	file    string
	current token
	depth   int
	err     *syntaxError
}

func newParser(file, script string) *parser {
	script = strings.ReplaceAll(script, "\r", "")
	if strings.Contains(script, "\x00") {
		script = cutLinesAtNUL(script)
	}
	return &parser{file: file, lexer: lexer{rest: script + "\n", line: 1}}
}

// cutLinesAtNUL does as GRUB does, which holds each line as a C string.
func cutLinesAtNUL(script string) string {
	lines := strings.Split(script, "\n")
	for i := range lines {
		lines[i], _, _ = strings.Cut(lines[i], "\x00")
	}
	return strings.Join(lines, "\n")
}

func (p *parser) done() bool { return p.rest == "" }

// nextLine returns the statements that start on the next line. They may reach over many.
func (p *parser) nextLine() ([]*statement, *syntaxError) {
	p.err = nil
	p.advance()
	var statements []*statement
	for !p.at("\n") && p.current.kind != endToken {
		if p.at("function") {
			statements = append(statements, p.function())
		} else {
			statements = append(statements, p.command())
		}
		if !p.at("\n") {
			p.expect(";")
		}
	}
	if p.err == nil {
		return statements, nil
	}
	if p.err.found != "\n" {
		p.skipLine()
	}
	return nil, p.err
}

func (p *parser) advance() {
	if p.err == nil {
		p.current = p.next()
	}
}

func (p *parser) at(text string) bool { return p.current.text == text }

func (p *parser) fail() {
	if p.err == nil {
		p.err = &syntaxError{line: p.current.line, found: p.current.text}
		if p.current.kind == badToken && p.done() {
			p.err.found = ""
		}
	}
	p.current = token{}
}

func (p *parser) expect(text string) {
	if !p.at(text) {
		p.fail()
	}
	p.advance()
}

func (p *parser) skipLineBreaks() {
	for p.at("\n") {
		p.advance()
	}
}

// delimiter reads what ends a command, and reports whether that is there.
func (p *parser) delimiter() bool {
	if !p.at(";") && !p.at("\n") {
		return false
	}
	p.advance()
	p.skipLineBreaks()
	return true
}

func (p *parser) name() string {
	name := p.current.text
	if !nameSyntax.MatchString(name) || slices.Contains(keywords, name) {
		p.fail()
	}
	p.advance()
	return name
}

func (p *parser) words() (words []word) {
	for p.current.kind == wordToken {
		words = append(words, p.current.word)
		p.advance()
	}
	return words
}

// commands reads one command or more, each with its delimiter, up to one of some tokens.
func (p *parser) commands(ends ...string) (commands []*statement) {
	p.skipLineBreaks()
	for p.err == nil {
		commands = append(commands, p.command())
		if !p.delimiter() {
			p.fail()
		}
		if slices.Contains(ends, p.current.text) {
			break
		}
	}
	return commands
}

// block reads the braces after a command's arguments. Here the last command needs no delimiter.
func (p *parser) block() (commands []*statement) {
	p.expect("{")
	p.skipLineBreaks()
	for p.err == nil {
		commands = append(commands, p.command())
		if !p.delimiter() || p.at("}") {
			break
		}
	}
	p.expect("}")
	return commands
}

func (p *parser) start(kind statementKind) *statement {
	return &statement{kind: kind, place: Place{File: p.file, Line: p.current.line}}
}

func (p *parser) command() *statement {
	p.depth++
	defer func() { p.depth-- }()
	if p.depth > maxNesting {
		p.fail()
	}
	switch {
	case p.at("if"):
		return p.conditional()
	case p.at("for"):
		return p.forLoop()
	case p.at("while"):
		return p.whileLoop(whileStatement)
	case p.at("until"):
		return p.whileLoop(untilStatement)
	case p.current.kind != wordToken || slices.Contains(keywords, p.current.text):
		p.fail()
	}
	s := p.start(commandStatement)
	s.words = p.words()
	if p.at("{") {
		s.body = p.block()
	}
	return s
}

func (p *parser) conditional() *statement {
	first := p.branch()
	last := first
	for p.at("elif") {
		next := p.branch()
		last.otherwise = []*statement{next}
		last = next
	}
	if p.at("else") {
		p.advance()
		last.otherwise = p.commands("fi")
	}
	p.expect("fi")
	return first
}

// branch reads an if or an elif, with its condition and its commands.
func (p *parser) branch() *statement {
	s := p.start(ifStatement)
	p.advance()
	s.condition = p.commands("then")
	p.expect("then")
	s.body = p.commands("elif", "else", "fi")
	return s
}

func (p *parser) forLoop() *statement {
	s := p.start(forStatement)
	p.advance()
	s.name = p.name()
	p.expect("in")
	s.words = p.words()
	if !p.delimiter() {
		p.fail()
	}
	s.body = p.loopBody()
	return s
}

func (p *parser) whileLoop(kind statementKind) *statement {
	s := p.start(kind)
	p.advance()
	s.condition = p.commands("do")
	s.body = p.loopBody()
	return s
}

func (p *parser) loopBody() []*statement {
	p.expect("do")
	body := p.commands("done")
	p.expect("done")
	return body
}

func (p *parser) function() *statement {
	s := p.start(functionStatement)
	p.advance()
	s.name = p.name()
	p.skipLineBreaks()
	p.expect("{")
	s.body = p.commands("}")
	p.expect("}")
	return s
}
