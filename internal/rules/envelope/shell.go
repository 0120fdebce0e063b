package envelope

import "strings"

// Quote returns shell text for words, each of which stays as it is.
func Quote(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	return strings.Join(quoted, " ")
}

// Unquote undoes Quote, and returns nil for any other text. Such a command needs no shell.
func Unquote(text string) (words []string) {
	for more := true; more; {
		word, rest, ok := cutQuoted(text)
		if text, more = strings.CutPrefix(rest, " "); !ok || !more && rest != "" {
			return nil
		}
		words = append(words, word)
	}
	return words
}

func cutQuoted(text string) (word, rest string, ok bool) {
	var parts []string
	for more := true; more; {
		var part string
		if text, ok = strings.CutPrefix(text, "'"); ok {
			part, text, ok = strings.Cut(text, "'")
		}
		if !ok {
			return "", "", false
		}
		parts = append(parts, part)
		text, more = strings.CutPrefix(text, `\'`)
	}
	return strings.Join(parts, "'"), text, true
}

func exports(env []Variable) (text []byte) {
	for _, v := range env {
		text = append(text, "export "+v.Name+"="+Quote(v.Value)+"\n"...)
	}
	return text
}

func parseExports(text string) (env []Variable, ok bool) {
	for text != "" {
		var v Variable
		var exported, quoted, ended bool
		text, exported = strings.CutPrefix(text, "export ")
		v.Name, text, _ = strings.Cut(text, "=")
		v.Value, text, quoted = cutQuoted(text)
		if text, ended = strings.CutPrefix(text, "\n"); !exported || !quoted || !ended {
			return nil, false
		}
		env = append(env, v)
	}
	return env, true
}
