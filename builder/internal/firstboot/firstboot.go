// Package firstboot knows the files that must differ between machines. It takes them out of a tree, and has the first boot make them.
package firstboot

import (
	"fmt"
	"path"
	"slices"

	"github.com/bootproof/bootproof/internal/tree"
)

// An identity is something that each machine needs its own of.
type identity struct {
	// files are patterns. The first is what unit looks for.
	files []string
	// unit names a service that makes it by command, ahead of the units in before. It is empty if the system does that by itself.
	unit, description, command, before string
}

var identities = []identity{
	{
		files:       []string{"/etc/ssh/ssh_host_*_key", "/etc/ssh/ssh_host_*_key.pub"},
		unit:        "first-boot-ssh-keys.service",
		description: "Make this machine's SSH host keys",
		command:     "/usr/bin/ssh-keygen -A",
		before:      "ssh.service",
	},
	{
		files:       []string{"/etc/dropbear/dropbear_*_host_key", "/etc/dropbear/dropbear_*_host_key.pub"},
		unit:        "first-boot-dropbear-key.service",
		description: "Make this machine's Dropbear host key",
		command:     "/usr/bin/dropbearkey -t ed25519 -f /etc/dropbear/dropbear_ed25519_host_key",
		before:      "dropbear.service",
	},
	{
		files:       []string{"/etc/ssl/private/ssl-cert-snakeoil.key", snakeoilCertificate},
		unit:        "first-boot-snakeoil.service",
		description: "Make this machine's self-signed certificate",
		command:     "/usr/sbin/make-ssl-cert generate-default-snakeoil",
		before:      "network.target",
	},
	{files: []string{machineID, "/var/lib/dbus/machine-id"}},
	{files: []string{"/var/lib/systemd/random-seed", "/var/lib/urandom/random-seed", "/var/lib/systemd/credential.secret"}},
}

const (
	machineID           = "/etc/machine-id"
	snakeoilCertificate = "/etc/ssl/certs/ssl-cert-snakeoil.pem"
)

// in returns the paths of the identity's files that hold something.
func (id identity) in(t *tree.Tree) (paths []string) {
	for _, pattern := range id.files {
		for _, name := range t.Glob(pattern) {
			n, err := t.Lookup(name)
			if err == nil && n.Kind == tree.File && n.Content.Size() > 0 && !isUninitialized(n) {
				paths = append(paths, name)
			}
		}
	}
	return paths
}

// isUninitialized reports whether a file has the word that systemd takes for no machine id.
func isUninitialized(n *tree.Node) bool {
	const word = "uninitialized"
	head, _ := tree.ReadHead(n.Content, int64(len(word))) // what cannot be read fails the build later
	return string(head) == word
}

// Present returns a path for each such thing that a tree holds.
func Present(t *tree.Tree) (paths []string) {
	for _, id := range identities {
		if found := id.in(t); found != nil {
			paths = append(paths, found[0])
		}
	}
	return paths
}

// Defer takes out of a tree the files that an earlier state of it did not have, and adds the services that make them.
func Defer(t, earlier *tree.Tree) error {
	for _, id := range identities {
		given := id.in(earlier)
		made := slices.DeleteFunc(id.in(t), func(name string) bool { return slices.Contains(given, name) })
		for _, name := range made {
			if err := discard(t, name); err != nil {
				return err
			}
		}
		if made == nil || id.unit == "" {
			continue
		}
		if err := id.addService(t); err != nil {
			return err
		}
	}
	return nil
}

func discard(t *tree.Tree, name string) error {
	if name == machineID {
		// systemd fills an empty file, and can mount over it in a root that is read-only.
		return t.Put(name, &tree.Node{Kind: tree.File, Perm: 0o444, Content: tree.Bytes{}})
	}
	if name == snakeoilCertificate {
		// OpenSSL finds a certificate by a link that is named for its subject.
		for _, link := range t.Glob(path.Dir(name) + "/*.[0-9]") {
			n, err := t.Lookup(link)
			if err != nil || path.Base(n.Target) != path.Base(name) {
				continue
			}
			if err := t.Remove(link); err != nil {
				return err
			}
		}
	}
	return t.Remove(name)
}

const serviceText = `[Unit]
Description=%s
ConditionPathExistsGlob=!%s
Before=%s

[Service]
Type=oneshot
ExecStart=%s

[Install]
WantedBy=multi-user.target
`

func (id identity) addService(t *tree.Tree) error {
	file := "/etc/systemd/system/" + id.unit
	text := fmt.Sprintf(serviceText, id.description, id.files[0], id.before, id.command)
	if err := t.Put(file, tree.NewFile(tree.Bytes(text), "")); err != nil {
		return err
	}
	return t.Put("/etc/systemd/system/multi-user.target.wants/"+id.unit, &tree.Node{Kind: tree.Symlink, Perm: 0o777, Target: file})
}
