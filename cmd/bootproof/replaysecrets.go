package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/term"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/internal/userfile"
)

// secretVariable returns the environment variable that gives a bundle's secret.
func secretVariable(name string) string {
	return "BOOTPROOF_SECRET_" + strings.ToUpper(strings.NewReplacer(".", "_", "-", "_").Replace(name))
}

// gatherSecrets finds the secrets that a bundle needs: in the files that --secret names, in the environment, or else at a prompt.
func (a *app) gatherSecrets(ctx context.Context, needed, flags []string) (map[string]string, error) {
	values, err := secretsInFiles(needed, flags)
	if err != nil {
		return nil, err
	}
	var missing []string
	for _, name := range needed {
		if _, given := values[name]; given {
			continue
		}
		values[name] = host.New(a.env).Getenv(secretVariable(name))
		if values[name] == "" {
			missing = append(missing, name)
		}
	}
	if missing == nil {
		return values, nil
	}
	if !isTerminal(os.Stdin) || !isTerminal(a.stderr) {
		return nil, lackOfSecrets(missing)
	}

	a.progressDone()
	a.print(a.stderr, "", "The bundle has no passwords or keys. Type each, or @ and the path of a file that holds it.")
	for _, name := range missing {
		if values[name], err = a.askForSecret(ctx, name); err != nil {
			return nil, err
		}
	}
	return values, nil
}

// secretsInFiles quotes no flag's value in an error, as someone may have put the secret itself there.
func secretsInFiles(needed, flags []string) (map[string]string, error) {
	values := map[string]string{}
	for _, flag := range flags {
		name, path, ok := strings.Cut(flag, "=")
		if !ok {
			return nil, fmt.Errorf("--secret: want NAME=FILE; the names are %q", needed)
		}
		if !slices.Contains(needed, name) {
			return nil, fmt.Errorf("--secret: the bundle needs no %q%s", name, suggest.Hint(name, needed))
		}
		value, err := userfile.ReadAll(path, limits.Text)
		if err != nil {
			return nil, fmt.Errorf("--secret %s: want a file that can be read; give the value itself in %s", name, secretVariable(name))
		}
		values[name] = string(value)
	}
	return values, nil
}

func lackOfSecrets(names []string) error {
	var ways strings.Builder
	for _, name := range names {
		fmt.Fprintf(&ways, "\n  --secret %s=FILE, or the variable %s", name, secretVariable(name))
	}
	return fmt.Errorf("it needs passwords or keys that were kept out of it; replay it on a terminal, or give each:%s", ways.String())
}

// askForSecret reads a line from the terminal without its echo. After an @, that is a file's path, if there is such a file.
func (a *app) askForSecret(ctx context.Context, name string) (string, error) {
	terminal := int(os.Stdin.Fd())
	saved, err := term.MakeRaw(terminal)
	if err != nil {
		return "", err
	}
	defer func() { _ = term.Restore(terminal, saved) }() // the terminal may have hung up

	type answer struct {
		line string
		err  error
	}
	answered := make(chan answer, 1)
	go func() {
		line, err := term.NewTerminal(promptStreams{a.stderr}, "").ReadPassword(name + ": ")
		answered <- answer{line, err}
	}()
	var got answer
	select {
	case got = <-answered:
	case <-ctx.Done():
		return "", ctx.Err()
	}

	if got.err != nil || got.line == "" {
		return "", lackOfSecrets([]string{name})
	}
	if strings.HasPrefix(got.line, "-----BEGIN") {
		return "", fmt.Errorf("%s has several lines; type @ and the path of its file", name)
	}
	if path, isPath := strings.CutPrefix(got.line, "@"); isPath {
		if value, err := userfile.ReadAll(path, limits.Text); err == nil {
			return string(value), nil
		}
		fmt.Fprint(a.stderr, "There is no such file, so that is taken for the secret itself.\r\n")
	}
	return got.line, nil
}

// promptStreams are where a prompt is written, and standard input. That is read a byte at a time, so that no later answer is lost.
type promptStreams struct{ out *os.File }

func (promptStreams) Read(p []byte) (int, error) { return os.Stdin.Read(p[:min(len(p), 1)]) }

func (s promptStreams) Write(p []byte) (int, error) { return s.out.Write(p) }
