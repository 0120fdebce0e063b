package builder_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/erofs"
)

// busybox has the steps of a root that can run commands.
const busybox = `program "/bin/busybox" { from = "/bin/busybox" }
	symlink "/bin/sh" { target = "busybox" }
	run { exec = ["/bin/busybox", "--install", "-s", "/bin"] };`

// newSandboxProject uses the host's cache, which has the sandbox's first process and kernel, but keeps no results in it.
func newSandboxProject(t *testing.T, files map[string]string) *project {
	t.Helper()
	p := newProject(t, files)
	p.opts.Env, p.opts.NoCache, p.opts.Sandbox = os.Environ(), true, builder.SandboxNamespace
	return p
}

// changeEverything makes each kind of change, and then looks for the host.
const changeEverything = `set -e
	echo new >/new && chown 1234:5678 /new && chmod 4750 /new && ln /new /new-link
	setfattr -n user.note -v hello /new
	setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 /capable
	mkdir /acl && setfacl -m u:42:rx -m d:g:43:r /acl
	printf X | dd of=/same-size conv=notrunc 2>/dev/null && touch -r /capable /same-size
	rm /removed /linked-b && rm -r /removed-dir
	rm -r /was-dir && ln -s moved /was-dir
	rm /was-link && mkdir /was-link && echo in >/was-link/file
	mv /to-move /moved && mv /device /moved-device && chmod 640 /moved-device && rm /removed-device
	echo more >>/labelled && rm /relabelled && echo other >/relabelled
	mkfifo /fifo && dd if=/new of=/sparse bs=1M seek=64 2>/dev/null
	cp /mnt/in/data /from-share && echo lost >/mnt/in/data
	if touch /mnt/ro/x 2>/dev/null; then exit 9; fi
	sleep 1000 &
	(env | sort; id -u; umask; hostname; cat /proc/cmdline; ls /dev; ls /) >/seen
	wget -qO /fetched $URL 2>/dev/null || echo unreachable >/fetched`

func TestBothSandboxesMakeTheSameTree(t *testing.T) {
	if testing.Short() {
		t.Skip("it boots a guest")
	}
	t.Parallel()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "served") }))
	defer server.Close()
	p := newSandboxProject(t, map[string]string{"script": changeEverything, "in/data": "shared"})
	base := `tree "base" {;` + busybox + `};filesystem "base" {;tree = tree.base;format = "erofs";}`
	p.build(base)
	p.sh(`mkdir base; fsck.erofs --extract=base out/base.erofs; rm -r out`)

	spec := inFormat("erofs", `copy "/" { from = "base" }
		program "/bin/setfattr" { from = "/usr/bin/setfattr" }
		program "/bin/setfacl" { from = "/usr/bin/setfacl" }
		file "f" {
			for_each = ["capable", "same-size", "removed", "removed-dir/a/b", "was-dir/a", "to-move/a", "linked-a", "etc/resolv.conf"]
			path     = each.key
			content  = "old"
		}
		file "g" {;for_each = ["labelled", "relabelled"];path = each.key;content = "old";xattrs = { "trusted.a" = "b" };}
		device "d" {;for_each = ["device", "removed-device"];path = each.key;major = 1;minor = 3;}
		hardlink "/linked-b" { target = "/linked-a" }
		symlink "/was-link" { target = "bin" }
		run {
			exec = file("script")
			env  = { URL = "`+server.URL+`" }
			share "in" { path = "in" }
			share "ro" {;path = "in";read_only = true;}
		}
		directory "/was-link" { owner = "1234:0" }
		run {
			exec    = "wget -qO /tmp/x `+server.URL+` && (id -u && id -g && pwd && cat /tmp/x) >who && echo done >/dev/stdout"
			user    = "1234:5678"
			workdir = "/was-link"
			network = true
		}`)
	p.opts.Env = append(p.opts.Env, "HOST_SECRET=1")
	p.build(spec)

	described := strings.Join(fixtures.Describe(t, p.built(), fixtures.POSIX), "\n") + "\n"
	fixtures.WantText(t, described,
		` 4750 1234:5678 0,0 "" =/new user.note="hello"`+"\n/new-link file",
		`=/capable security.capability="\x01\x00\x00\x02\x00 \x00`,
		`=/acl system.posix_acl_access="\x02\x00`,
		`/moved-device character device 0640 0:0 1,3`,
		`=/labelled trusted.a="b"`, "=/relabelled\n", "/fifo named pipe", "/sparse file 67108868", `"moved" =/was-dir`)
	for name, want := range map[string]string{
		"same-size": "Xld", "moved/a": "old", "linked-a": "old", "was-link/file": "in\n", "from-share": "shared",
		"etc/resolv.conf": "old", "fetched": "unreachable\n", "was-link/who": "1234\n5678\n/was-link\nserved",
	} {
		if got := p.text(name); got != want {
			t.Errorf("%s has %q, want %q", name, got, want)
		}
	}
	p.wantMissing("removed", "removed-dir", "linked-b", "to-move", "device", "removed-device", "bin/file", "mnt", "proc", "dev", "etc/hosts")
	seen := p.text("seen")
	fixtures.WantText(t, seen, "SOURCE_DATE_EPOCH=1577836800\n", "\n0\n0022\nlocalhost\nfd\n")
	if strings.Contains(seen, "HOST_SECRET") || fixtures.ReadFile(t, p.path("in/data")) != "shared" {
		t.Errorf("the command saw or changed the host:\n%s", seen)
	}

	p.sh("mv out/f.erofs by-namespaces")
	p.opts.Sandbox = builder.SandboxGuest
	p.build(spec)
	byNamespaces, err := erofs.Read(fixtures.Open(t, p.path("by-namespaces")))
	fixtures.Check(t, err)
	fixtures.SameTree(t, p.built(), byNamespaces.Tree, fixtures.POSIX)
	p.sh("cmp by-namespaces out/f.erofs")
}

func TestFailedCommandExplainsItself(t *testing.T) {
	t.Parallel()
	p := newSandboxProject(t, nil)
	for _, c := range []struct{ steps, want string }{
		{busybox + `run { exec = "seq 100 && echo oops >&2 && exit 7" }`, "s.hcl:5: run: exit code 7; its output ends with:\n    87\n"},
		{busybox + `run { exec = "echo oops >&2 && kill -9 $$" }`, "exit code 137; its output ends with:\n    oops"},
		{busybox + `run {;exec = "echo begun && sleep 1000";timeout = "1s";}`, "still running after its timeout of 1s"},
		{busybox + `run {;exec = "true";workdir = "/src";}`, "no folder /src"},
		{busybox + `run {;exec = "true";user = "nobody";}`, `no user "nobody"`},
		{`run { exec = "true" }`, "/bin/sh is not in the tree"},
	} {
		fixtures.WantError(t, p.try(inFormat("erofs", c.steps)), c.want)
	}
}

func TestCommandThatMakesAMachinesSecretDrawsAWarning(t *testing.T) {
	t.Parallel()
	p := newSandboxProject(t, nil)
	p.build(inFormat("erofs", busybox+`run { exec = "mkdir -p /etc/ssh && echo key | tee /etc/ssh/ssh_host_rsa_key" };run { exec = "true" }`))
	if strings.Count(p.warnings, "it made /etc/ssh/ssh_host_rsa_key") != 1 {
		t.Errorf("the warnings are %q", p.warnings)
	}
	fixtures.WantText(t, strings.Join(p.steps, "\n"), "\n  key\n")
}

func TestEditRepeatsOnlyTheCommandsAfterIt(t *testing.T) {
	t.Parallel()
	p := newSandboxProject(t, map[string]string{"in/data": "1"})
	p.opts.NoCache = false
	first := `file "/unique" { content = "` + uuid.NewString() + `" };` + busybox
	wantRuns := func(want int, content, last string) {
		t.Helper()
		p.build(inFormat("erofs", first+`file "/middle" { content = "`+content+`" }
			run {;exec = "cat /middle /mnt/in/data >/joined";share "in" { path = "in" };}
			file "/last" { content = "`+last+`" }`))
		if got := strings.Count(strings.Join(p.steps, "\n"), "running "); got != want {
			t.Errorf("%d commands ran, want %d: %q", got, want, p.steps)
		}
		if got, want := p.text("joined"), content+fixtures.ReadFile(t, p.path("in/data")); got != want {
			t.Errorf("/joined has %q, want %q", got, want)
		}
	}
	wantRuns(2, "a", "x")
	wantRuns(0, "a", "x")
	wantRuns(0, "a", "y")
	wantRuns(1, "b", "y")
	wantRuns(0, "a", "y")
	p.write("in/data", "2")
	wantRuns(1, "a", "y")
}
