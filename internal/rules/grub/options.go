package grub

import (
	"slices"
	"strconv"
	"strings"
)

// An option is one that a command takes.
type option struct {
	long  string
	short byte
	takes argumentUse
}

type argumentUse int

const (
	noArgument argumentUse = iota
	needsArgument
	mayHaveArgument
)

// parsedOptions are a command's arguments, with the options set apart.
type parsedOptions struct {
	// values has an element for each use of an option, by its long name. That is "" for one with no argument.
	values   map[string][]string
	operands []string
}

func (p parsedOptions) has(name string) bool { return p.values[name] != nil }

// value returns the last argument of an option, or "".
func (p parsedOptions) value(name string) string {
	values := p.values[name]
	if len(values) == 0 {
		return ""
	}
	return values[len(values)-1]
}

// parseOptions reads options as GRUB does: they may stand anywhere before "--". One that is not known is an operand.
func parseOptions(args []string, known []option) parsedOptions {
	p := parsedOptions{values: map[string][]string{}}
	for i := 0; i < len(args); i++ {
		if args[i] == "--" {
			p.operands = append(p.operands, args[i+1:]...)
			break
		}
		options, value, hasValue := optionsIn(args[i], known)
		if options == nil {
			p.operands = append(p.operands, args[i])
			continue
		}
		for _, o := range options[:len(options)-1] {
			p.values[o.long] = append(p.values[o.long], "")
		}
		last := options[len(options)-1]
		if !hasValue && last.takes != noArgument && i+1 < len(args) && !strings.HasPrefix(args[i+1], "-") {
			i++
			value = args[i]
		}
		p.values[last.long] = append(p.values[last.long], value)
	}
	return p
}

// optionsIn returns the one long option, or the row of short ones, that an argument is.
func optionsIn(arg string, known []option) (options []option, value string, hasValue bool) {
	if long, isLong := strings.CutPrefix(arg, "--"); isLong {
		long, value, hasValue = strings.Cut(long, "=")
		i := slices.IndexFunc(known, func(o option) bool { return o.long == long })
		if i < 0 {
			return nil, "", false
		}
		return known[i : i+1], value, hasValue
	}
	letters, isShort := strings.CutPrefix(arg, "-")
	if !isShort {
		return nil, "", false
	}
	for _, letter := range []byte(letters) {
		i := slices.IndexFunc(known, func(o option) bool { return o.short == letter })
		if i < 0 {
			return nil, "", false
		}
		options = append(options, known[i])
	}
	return options, "", false
}

// leadingNumber reads the number at the start of text as C's strtoul does with base 0, and returns what follows it.
func leadingNumber(text string) (n int64, rest string, ok bool) {
	text = strings.TrimLeftFunc(text, isSpace)
	base, digits := 10, "0123456789"
	switch {
	case strings.HasPrefix(text, "0x"):
		base, digits, text = 16, "0123456789abcdefABCDEF", text[2:]
	case len(text) > 1 && text[0] == '0' && text[1] >= '0' && text[1] <= '7':
		base, digits = 8, "01234567"
	}
	rest = strings.TrimLeft(text, digits)
	n, err := strconv.ParseInt(text[:len(text)-len(rest)], base, 64)
	return n, rest, err == nil
}

// signedNumber returns the number at the start of text, or 0.
func signedNumber(text string) int64 {
	digits, isNegative := strings.CutPrefix(text, "-")
	n, _, _ := leadingNumber(digits)
	if isNegative {
		return -n
	}
	return n
}
