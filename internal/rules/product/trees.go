package product

import (
	"cmp"
	"path"

	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/tree"
)

// Registry is under Data. SafeMode is a file there whose presence turns that on.
const (
	Registry = "/vm/registry.json"
	SafeMode = "/policy/safe-mode"
)

// DataDirs are the folders under Data.
var DataDirs = []string{"policy", "vm/linux", "vm/windows", "logs/boot", "logs/desktop", "crash/panics", "crash/core", "crash/last-boot", "boot/history"}

// DataFiles returns what a new data partition holds.
func (r *Release) DataFiles() map[string]string {
	return map[string]string{r.PolicyPath(): r.Policy, Registry: "{\"version\": 0, \"vms\": {}}\n"}
}

// DataTree returns a new data partition.
func (r *Release) DataTree() (t *tree.Tree, err error) {
	t = tree.New()
	for _, dir := range DataDirs {
		err = cmp.Or(err, t.Put(dir, tree.NewDir("")))
	}
	for name, text := range r.DataFiles() {
		err = cmp.Or(err, t.Put(name, tree.NewFile(tree.Bytes(text), "")))
	}
	return t, err
}

// SystemTree returns a new system partition, given the release's folder.
func (r *Release) SystemTree(folder *tree.Tree) (*tree.Tree, error) {
	t := tree.New()
	pointer := func() *tree.Node { return &tree.Node{Kind: tree.Symlink, Perm: 0o777, Target: Dir(r.Version)} }
	return t, cmp.Or(t.Graft(Dir(r.Version), folder), t.Put(Current, pointer()), t.Put(Previous, pointer()))
}

// ESPTree returns an ESP that has only this release, with an entry for each mode.
func (r *Release) ESPTree(folder *tree.Tree, p Partitions, modes ...Mode) (t *tree.Tree, err error) {
	t = tree.New()
	put := func(name string, c tree.Content) { err = cmp.Or(err, t.Put(name, tree.NewFile(c, ""))) }
	copyTo := func(name, file string) {
		n, missing := folder.Resolve(file)
		if err = cmp.Or(err, missing); missing == nil {
			put(name, n.Content)
		}
	}
	copyTo(r.LoaderPath(), Loader)
	copyTo(bls.FallbackPath(r.Arch), Loader)
	put(bls.LoaderConfPath, tree.Bytes(r.LoaderConf()))
	put(bls.SrelPath, tree.Bytes(bls.Srel))
	for _, mode := range modes {
		e := r.Entry(Boot{mode, p})
		put(e.File, tree.Bytes(e.Text()))
		for _, file := range []string{Kernel, Initrd} {
			copyTo(path.Join(r.KernelDir(RoleESP, mode), path.Base(file)), file)
		}
	}
	return t, err
}
