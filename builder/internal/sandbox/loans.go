package sandbox

import (
	"fmt"
	"path"
	"slices"

	"github.com/bootproof/bootproof/internal/tree"
)

// loans are the files that a tree has only while a job runs.
type loans struct {
	tree *tree.Tree
	all  []loan
	// folders are the real paths of the job's folders, and readOnly those of the ones that it cannot change.
	folders, readOnly []string
}

type loan struct {
	// path has no link in it.
	path string
	lent *tree.Node
	// hidden is what the tree has at the path, or nil.
	hidden *tree.Node
}

// denyServices is a policy-rc.d, which Debian's packages ask before they start a service.
const denyServices = "#!/bin/sh\nexit 101\n"

// furnish lends the tree what commands expect of a root.
func (l *loans) furnish(job Job, s Sandbox) error {
	for _, dir := range []string{"/dev", "/proc"} {
		if n, err := l.tree.Lookup(dir); err == nil && n.Kind == tree.Dir {
			continue
		}
		if _, err := l.lend(dir, tree.NewDir("")); err != nil {
			return err
		}
	}
	if err := l.lendIfMissing("/tmp", &tree.Node{Kind: tree.Dir, Perm: 0o1777}); err != nil {
		return err
	}
	if l.tree.IsDir("/var/lib/dpkg") {
		policy := &tree.Node{Kind: tree.File, Perm: 0o755, Content: tree.Bytes(denyServices)}
		if _, err := l.lend("/usr/sbin/policy-rc.d", policy); err != nil {
			return err
		}
	}
	if job.Network {
		if err := l.lendNames(s); err != nil {
			return err
		}
	}
	for _, folder := range job.Folders {
		if err := l.lendFolder(folder); err != nil {
			return err
		}
	}
	return nil
}

// lendNames lets commands resolve the names of hosts.
func (l *loans) lendNames(s Sandbox) error {
	if _, err := l.lend("/etc/resolv.conf", tree.NewFile(tree.Bytes(s.resolverConfig()), "")); err != nil {
		return err
	}
	return l.lendIfMissing("/etc/hosts", tree.NewFile(tree.Bytes("127.0.0.1\tlocalhost\n"), ""))
}

func (l *loans) lendFolder(folder Folder) error {
	realPath, err := l.lend(folder.Path, tree.NewDir(""))
	if err != nil {
		return err
	}
	l.folders = append(l.folders, realPath)
	if folder.ReadOnly {
		l.readOnly = append(l.readOnly, realPath)
	}
	return l.tree.Graft(realPath, folder.Tree)
}

func (l *loans) lendIfMissing(name string, n *tree.Node) error {
	if _, err := l.tree.Lookup(name); err == nil {
		return nil
	}
	_, err := l.lend(name, n)
	return err
}

// lend puts a node in the place of whatever is at a path, and returns the real path. It also lends missing parents.
func (l *loans) lend(name string, n *tree.Node) (string, error) {
	parent, base := path.Dir(name), path.Base(name)
	if !l.tree.IsDir(parent) {
		if _, err := l.lend(parent, tree.NewDir("")); err != nil {
			return "", err
		}
	}
	parent, err := l.tree.RealPath(parent)
	if err != nil {
		return "", err
	}
	dir, err := l.tree.Resolve(parent)
	if err != nil {
		return "", err
	}
	realPath := path.Join(parent, base)
	l.all = append(l.all, loan{path: realPath, lent: n, hidden: dir.Child(base)})
	return realPath, l.tree.Add(dir, base, n)
}

// takeBack undoes the loans in the tree that the job left. A file that the job changed or removed stays so.
func (l *loans) takeBack(result *tree.Tree) error {
	for _, loan := range slices.Backward(l.all) {
		dir, err := result.Resolve(path.Dir(loan.path))
		if err != nil || dir.Kind != tree.Dir {
			continue
		}
		base := path.Base(loan.path)
		now := dir.Child(base)
		if !slices.Contains(l.folders, loan.path) {
			untouched, err := loan.isUntouched(now)
			if err != nil {
				return fmt.Errorf("%s: %w", loan.path, err)
			}
			if !untouched {
				continue
			}
		}
		if loan.hidden != nil {
			err = result.Add(dir, base, loan.hidden)
		} else if now != nil {
			err = result.Remove(loan.path)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (l loan) isUntouched(now *tree.Node) (bool, error) {
	if now == nil || len(now.Entries()) > 0 {
		return false, nil
	}
	return sameInode(l.lent, now)
}
