package main

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/runner"
)

// GitHub Actions takes a line that starts with :: for a command, and also ##[ anywhere in one.

var commandStart = regexp.MustCompile(`(?m)^[\s\pZ]*::|##\[`)

// defuse puts a space into whatever would start a command.
func defuse(text string) string {
	return commandStart.ReplaceAllStringFunc(text, func(start string) string { return start[:len(start)-1] + " " + start[len(start)-1:] })
}

// annotation returns the command that shows a failure beside the test's source.
func annotation(r runner.Result) string {
	data := strings.NewReplacer("%", "%25", "\n", "%0A")
	property := strings.NewReplacer("%", "%25", "\n", "%0A", ":", "%3A", ",", "%2C")
	clean := func(text string) string { return defuse(textfile.Printable(text)) }
	return fmt.Sprintf("::error file=%s,line=%d,title=%s::%s",
		property.Replace(clean(r.File)), max(r.Line, 1), property.Replace(clean(r.Name)), data.Replace(clean(r.Failure.Error())))
}
