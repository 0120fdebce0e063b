package builder

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/apt"
	"github.com/bootproof/bootproof/builder/internal/dpkg"
	"github.com/bootproof/bootproof/builder/internal/sandbox"
	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/ordered"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// An installation is an install step whose packages have been chosen.
type installation struct {
	*build
	step     *specs.Step
	request  packageRequest
	packages []apt.Package
}

// install does an install step of a tree.
func (b *build) install(ctx context.Context, t *tree.Tree, owner *specs.Tree, s *specs.Step) (err error) {
	in := &installation{build: b, step: s}
	in.request = packageRequest{
		Step: &s.Block, Tree: owner,
		From: s.Install.From, Packages: s.Install.Packages, Debs: s.Install.Debs, Recommends: s.Install.Recommends,
	}
	if in.request.Status, err = readIfPresent(t, dpkg.StatusFile); err != nil {
		return err
	}
	if in.packages, err = b.resolvePackages(ctx, in.request); err != nil {
		return err
	}
	if len(in.packages) > 0 {
		err = b.applyCached(ctx, t, s, in.recipe(), func(scratch *os.File) (*tree.Tree, error) { return in.perform(ctx, t, scratch) })
	}
	if err != nil {
		return err
	}
	return b.addAptSources(ctx, t, s)
}

// readIfPresent returns a file of a tree, or nil.
func readIfPresent(t *tree.Tree, name string) ([]byte, error) {
	if n, missing := t.Resolve(name); missing == nil && n.Kind == tree.File {
		return tree.ReadAll(n.Content)
	}
	return nil, nil
}

// recipe says all that the result depends on beside the tree. Where the packages came from is not part of that.
func (in *installation) recipe() string {
	recipe := fmt.Appendf(nil, "%q", in.step.Install.Exclude)
	for _, p := range in.packages {
		recipe = fmt.Appendln(recipe, p.SHA256, p.Essential, p.Automatic)
	}
	return string(recipe)
}

// perform returns what t becomes with the packages installed.
func (in *installation) perform(ctx context.Context, t *tree.Tree, scratch *os.File) (*tree.Tree, error) {
	chosen, err := in.chooseSandbox(ctx, t)
	if err != nil {
		return nil, err
	}
	debs, err := in.debsFor(ctx, chosen)
	if err != nil {
		return nil, err
	}
	root := t
	if len(in.request.Status) == 0 {
		root, err = dpkg.Bootstrap(t, in.packages, in.spec.Image.Arch, func(root *tree.Tree, p apt.Package) error {
			_, err := in.sources.Unpack(ctx, root, debs[p.Name], source.UnpackOptions{Origin: p.String()})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	if err := dpkg.CheckRunnable(root, in.spec.Image.Arch); err != nil {
		return nil, err
	}

	job, err := in.job(debs)
	if err != nil {
		return nil, err
	}
	after, err := in.execute(ctx, chosen, root, job, scratch, in.progress())
	if err != nil {
		return nil, fmt.Errorf("dpkg: %w", err)
	}
	return after, dpkg.Tidy(after, t, in.packages, in.step.Install.Exclude)
}

// debsFor fetches the packages, by their names. The essential ones lose their compression, as they are extracted here first.
// For a guest all do, since the host is many times faster at that.
func (in *installation) debsFor(ctx context.Context, chosen sandbox.Sandbox) (map[string]source.File, error) {
	files, err := in.fetchPackages(ctx, in.request, in.packages)
	if err != nil {
		return nil, err
	}
	_, isGuest := chosen.(*sandbox.Guest)
	var order []*source.File
	for i, p := range in.packages {
		if p.Essential || isGuest {
			order = append(order, &files[i])
		}
	}
	if order != nil {
		in.Progress("unpacking " + countOf(len(order), "package"))
	}
	// With the largest first, no core is left alone with one at the end.
	slices.SortFunc(order, func(a, b *source.File) int { return cmp.Compare(b.Size(), a.Size()) })
	err = ordered.Each(ctx, len(order), func(i int, _ *struct{}) (err error) {
		*order[i], err = in.sources.PlainDeb(ctx, *order[i])
		return err
	}, nil)

	byName := map[string]source.File{}
	for i, p := range in.packages {
		byName[p.Name] = files[i]
	}
	return byName, err
}

func countOf(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

func (in *installation) job(debs map[string]source.File) (sandbox.Job, error) {
	folder := sandbox.Folder{Path: dpkg.PackagesDir, Tree: tree.New()}
	job := sandbox.Job{Folders: []sandbox.Folder{folder}}
	for _, p := range in.packages {
		if err := folder.Tree.Put(dpkg.FileName(p), tree.NewFile(debs[p.Name].Content, "")); err != nil {
			return job, err
		}
	}
	env := in.newEnvironment()
	env["DEBCONF_NONINTERACTIVE_SEEN"] = "true"
	for _, args := range dpkg.Commands(in.packages, in.step.Install.Exclude) {
		job.Commands = append(job.Commands, sandbox.Command{Args: args, Env: env.list(), Dir: "/"})
	}
	return job, nil
}

// progress announces the installation, and returns what follows it by dpkg's output, which has two lines for each package.
func (in *installation) progress() func(line string) {
	meter := in.build.step(fmt.Sprintf("installing %s at %s", countOf(len(in.packages), "package"), in.step.Pos))
	done, total := int64(0), 2*int64(len(in.packages))
	return func(line string) {
		if strings.HasPrefix(line, "Unpacking ") || strings.HasPrefix(line, "Setting up ") {
			done++
			meter.Report(min(done, total), total)
		}
		// Under emulation this alone takes minutes.
		if strings.HasPrefix(line, "update-initramfs: Generating ") {
			in.Progress(line)
		}
	}
}

// addAptSources lets the system's apt reach the step's repositories, if it has no sources yet or these are other ones.
func (b *build) addAptSources(ctx context.Context, t *tree.Tree, s *specs.Step) error {
	if !t.IsDir("/etc/apt") {
		return nil
	}
	var known []byte
	for _, name := range slices.Concat(t.Glob("/etc/apt/sources.list"), t.Glob("/etc/apt/sources.list.d/*")) {
		text, err := readIfPresent(t, name)
		if err != nil {
			return err
		}
		known = append(known, text...)
	}
	var missing []*specs.Repository
	for _, r := range s.Install.From {
		files, err := b.aptSources(ctx, []*specs.Repository{r})
		if err != nil {
			return err
		}
		if !namesSameArchive(known, files) {
			missing = append(missing, r)
		}
	}
	files, err := b.aptSources(ctx, missing)
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if _, err := t.Lookup(name); err == nil {
			continue
		}
		if err := t.Put(name, tree.NewFile(tree.Bytes(files[name]), s.Pos.String())); err != nil {
			return err
		}
	}
	return nil
}

// namesSameArchive reports whether some sources have the URL and the suite that a repository's files do.
// apt refuses two sources of one suite with different keys.
func namesSameArchive(sources []byte, files map[string][]byte) bool {
	words := strings.Fields(string(sources))
	has := func(field string) bool {
		for _, text := range files {
			if _, rest, found := bytes.Cut(text, []byte("\n"+field+": ")); found {
				value, _, _ := strings.Cut(string(rest), "\n")
				return slices.Contains(words, value) || slices.Contains(words, value+"/")
			}
		}
		return false
	}
	return has("URIs") && has("Suites")
}
