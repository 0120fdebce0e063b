package builder_test

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

const (
	someHash = "$6$salt$IxDD3jeSOb5eB1CX5LBsqZFVkJdido3OUILO5Ifz5iwMuTS4XMS130MTSuDDl3aCI6WouIL9AjRbLCelDCy.g."
	someKey  = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA test"
)

func newAccountsProject(t *testing.T) *project {
	t.Helper()
	return newProject(t, map[string]string{
		"root/etc/passwd":        "root:x:0:0:root:/root:/bin/sh\nfirst:x:1000:100::/:/bin/sh",
		"root/etc/shadow":        "root:*:1:0:99999:7:::\nfirst:*:1:0:99999:7:::\n",
		"root/etc/group":         "root:x:0:\nsudo:x:27:first\nusers:x:100:\ntaken:x:1001:\n",
		"root/etc/gshadow":       "root:*::\nsudo:*::first\nusers:*::\ntaken:*::\n",
		"root/etc/skel/.profile": "profile",
		"root/bin/sh":            "",
		"hash":                   someHash + "\n",
		"key.pub":                "# a comment\r\n" + someKey + "\r\n",
	})
}

func TestUsersAndGroupsAreAsShadowsToolsWantThem(t *testing.T) {
	p := newAccountsProject(t)
	p.build(inFormat("erofs", `copy "/" { from = "root" }
		file "/etc/shadow" {;content = file("root/etc/shadow");mode = "0640";owner = "0:42";}
		group "staff" { gid = 50 }
		user "admin" {;groups = ["sudo", "staff"];password_hash = file("hash");ssh_keys = [file("key.pub")];}
		user "admin" {;groups = ["sudo"];ssh_keys = [file("key.pub")];}
		user "root" { password_hash = "" }
		user "app" {;uid = 400;home = "/srv/app";shell = "/bin/false";}
		file "/a" {;content = "";owner = "admin";}
		directory "/b" { owner = "first:staff" }`))

	for name, want := range map[string]string{
		"etc/passwd":  "\nfirst:x:1000:100::/:/bin/sh\nadmin:x:1001:1000::/home/admin:/bin/sh\napp:x:400:400::/srv/app:/bin/false\n",
		"etc/shadow":  "root::18262:0:99999:7:::\nfirst:*:1:0:99999:7:::\nadmin:" + someHash + ":18262:0:99999:7:::\napp:*:18262:",
		"etc/group":   "sudo:x:27:first,admin\nusers:x:100:\ntaken:x:1001:\nstaff:x:50:admin\nadmin:x:1000:\napp:x:400:\n",
		"etc/gshadow": "sudo:*::first,admin\n",
	} {
		fixtures.WantText(t, p.text(name), want)
		p.write(strings.TrimPrefix(name, "etc/"), p.text(name))
	}
	if keys := p.text("home/admin/.ssh/authorized_keys"); keys != someKey+"\n" {
		t.Errorf("authorized_keys has %q", keys)
	}
	fixtures.WantText(t, strings.Join(fixtures.Describe(t, p.built(), fixtures.POSIX), "\n"),
		"/home directory 0755 0:0", "/home/admin directory 0700 1001:1000", `0644 1001:1000 0,0 "" =/home/admin/.profile`,
		`0600 1001:1000 0,0 "" =/home/admin/.ssh/authorized_keys`, `0640 0:42 0,0 "" =/etc/shadow`,
		"/srv/app directory 0700 400:400", `1001:1000 0,0 "" =/a`, "/b directory 0755 1000:50")
	// With -q it does not look for homes and shells on this host.
	p.sh("pwck -qr passwd shadow")
}

func TestAccountThatCannotBeIsRefused(t *testing.T) {
	p := newAccountsProject(t)
	for steps, want := range map[string]string{
		`user "a" { groups = ["sudoo"] }`:     `user "a": the tree's /etc/group has no group "sudoo" at this step; did you mean "sudo"?`,
		`user "a" { uid = 1000 }`:             `the uid 1000 is that of "first" already`,
		`user "first" { uid = 5 }`:            "exists already, with the uid 1000",
		`group "sudo" { gid = 5 }`:            "exists already, with the gid 27",
		`directory "/d" { owner = "frist" }`:  `did you mean "first"?`,
		`directory "/d" { owner = "77" }`:     `as in "77:77"`,
		`directory "/d" { owner = "0:none" }`: `no group "none"`,
	} {
		fixtures.WantError(t, p.try(inFormat("erofs", `copy "/" { from = "root" };`+steps)), want)
	}
}

func TestPartOfATreeOrAnArchive(t *testing.T) {
	p := newProject(t, map[string]string{"a.tar": archive(t, file("top/var/x", "x"), file("top/etc/y-1", "y"), file("top/etc/z", "z"))})
	const whole = `tree "whole" {;unpack "/" {;from = "a.tar";subpath = "top";};symlink "/link" { target = "var" };};`
	p.build(whole + inFormat("erofs", `copy "/" {;from = tree.whole;subpath = "/link";}
		copy "/one" {;from = tree.whole;subpath = "/etc/z";}
		copy "/matched" { from = { tree = tree.whole, path = "/etc/y-*" } }`))
	if got := p.text("x") + p.text("one") + p.text("matched"); got != "xzy" || len(p.built().Root.Entries()) != 3 {
		t.Errorf("the files have %q", got)
	}
	for steps, want := range map[string]string{
		`copy "/" {;from = tree.whole;subpath = "/usr";}`:              "subpath: /usr is not in the tree",
		`copy "/f" { from = { tree = tree.whole, path = "/etc/*" } }`:  "name one of /etc/y-1, /etc/z",
		`copy "/f" { from = { tree = tree.whole, path = "/etc/q*" } }`: "tree.whole has no /etc/q*",
		`copy "/f" { from = { tree = tree.whole, path = "/etc" } }`:    "is a directory",
	} {
		fixtures.WantError(t, p.try(whole+inFormat("erofs", steps)), want)
	}
}
