package specs_test

import (
	"reflect"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

// inTree returns a spec with a tree of some steps. A ; stands for a line break.
func inTree(steps string) string {
	const around = `repository "r" { suite = "s" };kernel "k" {};tree "other" {};tree "t" {;`
	return strings.ReplaceAll(around+steps+`;};initramfs "i" { tree = tree.t }`, ";", "\n")
}

func TestStepsOfAllKindsKeepTheirOrder(t *testing.T) {
	spec := mustLoad(t, inTree(`run { exec = "a" }
		user "u" {;for_each = ["x", "y"];name = each.key;}
		install {;from = [repository.r];packages = ["nginx", "udev=1:2.3~rc-1", "s.hcl/../s.hcl"];}
		directory "/d" { owner = "x:4" }
		group "g" {}
		modules { kernel = kernel.k }`), specs.Options{})
	steps := spec.Artifacts[0].(*specs.Initramfs).Tree.Steps
	var got []string
	for _, s := range steps {
		got = append(got, string(s.Kind)+" "+s.Name)
	}
	if want := []string{"run ", "user x", "user y", "install ", "directory /d", "group g", "modules "}; !reflect.DeepEqual(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
	if in := steps[3].Install; !reflect.DeepEqual(in.Packages, []string{"nginx", "udev=1:2.3~rc-1"}) || len(in.Debs) != 1 {
		t.Errorf("the install step is %+v", in)
	}
	if s := steps[4]; s.Owner != nil || s.OwnerNames != "x:4" {
		t.Errorf("the owner is %v and %q", s.Owner, s.OwnerNames)
	}
}

func TestMistakesInSteps(t *testing.T) {
	for _, c := range []struct{ step, want string }{
		{`install { from = [repository.r] }`, "needs packages"},
		{`install { packages = ["nginx"] }`, "needs from"},
		{`install {;from = repository.r;packages = ["nginx sshd"];}`, "want one package"},
		{`install {;from = repository.r;packages = ["app.deb"];}`, `"app.deb" does not exist`},
		{`install {;from = repository.r;packages = [];exclude = ["usr/doc"];}`, "from the image's root"},
		{`install {;from = repository.r;packages = [];exclude = ["/*"];}`, "everything"},
		{`run {}`, "needs exec"},
		{`run {;exec = "x";workdir = "src";}`, "not an absolute path"},
		{`user "a:b" {}`, "cannot name a user"},
		{`user "u" { for_each = ["a"] }`, "needs a name"},
		{`user "u" { password_hash = "hunter2" }`, "not the password"},
		{`user "u" { ssh_keys = ["id_ed25519.pub"] }`, `file("id_ed25519.pub")`},
		{`user "u" { ssh_keys = ["-----BEGIN OPENSSH PRIVATE KEY-----"] }`, "a private key"},
		{`user "u" { home = "/a:b" }`, "no colon"},
		{`copy "/" {;from = ".";subpath = "/a";}`, "applies only with a tree"},
		{`copy "/" {;from = tree.other;subpath = "../a";}`, `without ".."`},
	} {
		_, err := load(t, inTree(c.step), specs.Options{})
		fixtures.WantError(t, err, c.want)
	}
}
