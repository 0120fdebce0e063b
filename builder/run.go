package builder

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/accounts"
	"github.com/bootproof/bootproof/builder/internal/firstboot"
	"github.com/bootproof/bootproof/builder/internal/sandbox"
	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/internal/rules/executable"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

const (
	shell      = "/bin/sh"
	searchPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
)

// An environment has the variables of a command in a sandbox.
type environment map[string]string

// newEnvironment returns what every command gets. Nothing of it comes from the host.
func (b *build) newEnvironment() environment {
	return environment{
		"PATH":              searchPath,
		"HOME":              "/root",
		"LANG":              "C.UTF-8",
		"SOURCE_DATE_EPOCH": fmt.Sprint(b.spec.Image.Epoch.Unix()),
		"DEBIAN_FRONTEND":   "noninteractive",
		"SYSTEMD_OFFLINE":   "1",
	}
}

func (env environment) list() (settings []string) {
	for _, name := range slices.Sorted(maps.Keys(env)) {
		settings = append(settings, name+"="+env[name])
	}
	return settings
}

// run does a run step.
func (b *build) run(ctx context.Context, t *tree.Tree, s *specs.Step) error {
	command, err := b.commandOf(t, s.Run)
	if err != nil {
		return err
	}
	job := sandbox.Job{Commands: []sandbox.Command{command}, Network: s.Run.Network, Timeout: s.Run.Timeout}
	recipe := fmt.Sprintf("%#v %t", command, job.Network)
	for _, share := range s.Run.Shares {
		folder, err := b.copyOfShare(ctx, share)
		if err != nil {
			return err
		}
		digest, err := b.digestOf(ctx, folder.Tree)
		if err != nil {
			return err
		}
		job.Folders = append(job.Folders, folder)
		recipe += fmt.Sprintf(" %q %t %x", folder.Path, folder.ReadOnly, digest)
	}

	hadSecrets := firstboot.Present(t)
	err = b.applyCached(ctx, t, s, recipe, func(scratch *os.File) (*tree.Tree, error) {
		if job.Network && b.Offline {
			return nil, &host.LackError{What: "this step's result in its cache, and the step has network = true", Fix: "build once without --offline"}
		}
		chosen, err := b.chooseSandbox(ctx, t, command)
		if err != nil {
			return nil, err
		}
		b.Progress(fmt.Sprintf("running %s at %s", summarize(s.Run.Exec), s.Pos))
		return b.execute(ctx, chosen, t, job, scratch, func(line string) { b.Progress("  " + line) })
	})
	if err != nil {
		return err
	}
	for _, name := range firstboot.Present(t) {
		if !slices.Contains(hadSecrets, name) {
			b.Warn(s.Wrap(fmt.Errorf("it made %s, which every machine with this image will share; remove it in the same step", name)).Error())
		}
	}
	return nil
}

// summarize returns the start of a command.
func summarize(text string) string {
	const longest = 60
	if words := envelope.Unquote(text); words != nil {
		text = strings.Join(words, " ")
	}
	text = strings.TrimSpace(text)
	first, _, _ := strings.Cut(text, "\n")
	if first = fmt.Sprintf("%.*s", longest, first); first != text {
		first += "..."
	}
	return fmt.Sprintf("%q", first)
}

// commandOf finds the user, the folder and the program in the tree, so that what is missing has an error of its own.
func (b *build) commandOf(t *tree.Tree, r *specs.TreeCommand) (c sandbox.Command, err error) {
	env := b.newEnvironment()
	for _, setting := range b.environments[t] {
		name, value, _ := strings.Cut(setting, "=")
		env[name] = value
	}
	if r.User != "" {
		id, err := accounts.Lookup(t, r.User)
		if err != nil {
			return c, err
		}
		c.UID, c.GID, c.Groups = id.UID, id.GID, id.Groups
		env["HOME"] = cmp.Or(id.Home, "/")
		if id.Name != "" {
			env["USER"], env["LOGNAME"] = id.Name, id.Name
		}
	}
	maps.Copy(env, r.Env)
	c.Env = env.list()

	c.Dir = cmp.Or(r.Workdir, "/")
	inShare := func(share specs.Share) bool { return strings.HasPrefix(c.Dir+"/", sharePath(share)+"/") }
	if !t.IsDir(c.Dir) && !slices.ContainsFunc(r.Shares, inShare) {
		return c, fmt.Errorf("the tree has no folder %s at this step", c.Dir)
	}
	c.Args = argumentsOf(t, r.Exec, env["PATH"])
	if err := executable.Check(t, c.Args[0], b.spec.Image.Arch); err != nil {
		return c, fmt.Errorf("the tree cannot run a command at this step: %w", err)
	}
	return c, nil
}

// argumentsOf gives shell text to the shell. A list of words needs no shell, if the tree lacks one.
func argumentsOf(t *tree.Tree, text, search string) []string {
	words := envelope.Unquote(text)
	if _, err := t.Resolve(shell); err == nil || words == nil {
		return []string{shell, "-c", text}
	}
	for dir := range strings.SplitSeq(search, ":") {
		candidate := path.Join("/", dir, words[0])
		if _, err := t.Resolve(candidate); err == nil && !strings.Contains(words[0], "/") {
			words[0] = candidate
			break
		}
	}
	return words
}

func sharePath(share specs.Share) string { return "/mnt/" + share.Tag }

// copyOfShare takes a folder as a copy step would.
func (b *build) copyOfShare(ctx context.Context, share specs.Share) (sandbox.Folder, error) {
	folder := sandbox.Folder{Path: sharePath(share), Tree: tree.New(), ReadOnly: share.ReadOnly}
	b.noteFolder(specs.Input{Path: share.Path})
	if err := b.sources.Copy(ctx, folder.Tree, "/", share.Path, source.CopyOptions{}); err != nil {
		return folder, err
	}
	return folder, b.checkNoKeys(folder.Tree)
}
