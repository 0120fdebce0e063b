package builder_test

import (
	"strings"
	"testing"
)

func TestCacheThatIsDamagedInPlaceReachesNoOutput(t *testing.T) {
	p := newTwoPartitions(t)
	cacheDir := strings.TrimPrefix(p.opts.Env[0], "XDG_CACHE_HOME=") + "/bootproof"
	settle()
	for _, content := range []string{"2", "3"} {
		p.write("esp/a", content)
		p.build(twoPartitions)
	}
	for _, kinds := range []string{"spare", "built unpacked", "note"} {
		p.sh(`for kind in ` + kinds + `; do for f in '` + cacheDir + `'/$kind-*; do
			case $f in *.sums-v1) continue; esac
			touch -r "$f" time
			printf XXXX | dd of="$f" bs=1 seek=$(($(stat -c %s "$f") / 20)) conv=notrunc
			touch -r time "$f"
		done; done`)
		p.write("esp/a", kinds)
		if kinds != "spare" {
			p.sh("rm out/root.squashfs out/os.img")
		}
		p.build(twoPartitions)
		p.wantAsIfCold(t)
	}
}

func TestPatchedOutputHasTheMetadataOfANewFile(t *testing.T) {
	for _, change := range []string{"chmod 604 out/f.ext4", "setfacl -d -m u:1234:r out", "setfacl -m u:1234:r out/f.ext4"} {
		p := newProject(t, nil)
		build := func(content string) {
			p.build(`tree "t" {;file "/a" { content = "` + content + `" };};filesystem "f" {;format = "ext4";size = "64M";tree = tree.t;}`)
		}
		build("1")
		p.sh(change)
		build("2")
		build("3")
		p.sh("touch out/new")
		if got, want := p.sh("getfacl -c out/f.ext4"), p.sh("getfacl -c out/new"); got != want {
			t.Errorf("after %s, the output has\n%s\nand a new file\n%s", change, got, want)
		}
	}
}
