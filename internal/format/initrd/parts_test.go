package initrd

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// filtered returns what a shell command makes of some input.
func filtered(t testing.TB, command, input string) string {
	cmd := fixtures.Command(t, "sh", "-c", command)
	cmd.Stdin = strings.NewReader(input)
	return fixtures.Output(t, cmd)
}

// archiveOf returns GNU cpio's archive of what a script makes.
func archiveOf(t testing.TB, format, script string) string {
	const archive = ` && find . | LC_ALL=C sort | cpio -o --quiet -H "$1"`
	return fixtures.Judge(t, "sh", "-c", `cd "$0" && `+script+archive, t.TempDir(), format)
}

func aligned(s string) string { return s + strings.Repeat("\x00", -len(s)&3) }

// listing has each path, with a file's content, a link's target, or the name before it of a hard link.
func listing(t *testing.T, initrd string) string {
	t.Helper()
	v, err := Read(tree.Bytes(initrd))
	fixtures.Check(t, err)
	var words []string
	before := map[*tree.Node]string{}
	for name, n := range v.All() {
		word := name[1:]
		switch {
		case before[n] != "":
			word += "=" + before[n]
		case n.Kind == tree.File:
			data, err := tree.ReadAll(n.Content)
			fixtures.Check(t, err)
			word += ":" + strings.TrimSpace(string(data))
		case n.Kind == tree.Symlink:
			word += ">" + n.Target
		}
		before[n] = name[1:]
		words = append(words, word)
	}
	return strings.Join(words[1:], " ")
}

func TestReadsAnyRunOfParts(t *testing.T) {
	packers := []string{"cat", "cat", "gzip", "bzip2", "xz -0 -Flzma", "xz -0 -Ccrc32", "lzop", "lz4 -l", "zstd"}
	formats := []string{"newc", "crc"}
	var parts, want []string
	for i, packer := range packers {
		archive := archiveOf(t, formats[i%2], fmt.Sprintf("echo %d >%d && echo %d >last", i, i, i))
		parts = append(parts, filtered(t, packer, archive))
		want = append(want, fmt.Sprintf("%d:%d", i, i))
	}
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		order := random.Perm(len(parts))
		var joined, before string
		for _, i := range order {
			joined += strings.Repeat("\x00", random.IntN(2)*random.IntN(9))
			if before == "lz4 -l" {
				joined += "\x00\x00\x00\x00"
			}
			if before == "cat" || packers[i] == "cat" {
				joined = aligned(joined)
			}
			joined += parts[i]
			before = packers[i]
		}
		if got := listing(t, joined); got != fmt.Sprint(strings.Join(want, " "), " last:", order[len(order)-1]) {
			t.Errorf("the order %v gives %s", order, got)
		}
	}
}

func TestPaddingLetsAnotherInitrdFollow(t *testing.T) {
	early, main, next := archiveOf(t, "newc", "echo 1 >a"), archiveOf(t, "newc", "echo 2 >b"), archiveOf(t, "newc", "echo 3 >c")
	for _, packer := range []string{"cat", "gzip", "lz4 -l"} {
		first := early + filtered(t, packer, main)
		padding := strings.Repeat("\x00", int(PaddedSize(tree.Bytes(first)))-len(first))
		if got := listing(t, first+padding+next); got != "a:1 b:2 c:3" || (len(padding) >= Alignment) != (packer == "lz4 -l") {
			t.Errorf("%s with %d zeros: got %s", packer, len(padding), got)
		}
	}
}

func TestLaterPartsChangeEarlierOnesAsInLinux(t *testing.T) {
	for _, c := range []struct{ first, second, want string }{
		{"echo 1 >a && ln a b", "echo 2 >a", "a:2 b=a"},
		{"echo 1 >a && ln a b", "echo 2 >a && ln a c", "a:2 b=a c=b"},
		{"echo 1 >a && ln a b", "ln -s x a", "a>x b:1"},
		{"mkdir usr && ln -s usr lib", "mkdir lib && echo 1 >lib/a", "lib lib/a:1 usr"},
		{"mkdir lib && echo 1 >lib/a", "ln -s usr lib", "lib lib/a:1"},
		{"mkdir a", "echo 1 >a", "a:1"},
		{"echo 1 >a && ln -s a b", "echo 2 >b", "a:1 b:2"},
	} {
		if got := listing(t, archiveOf(t, "newc", c.first)+archiveOf(t, "newc", c.second)); got != c.want {
			t.Errorf("%s, then %s: got %s", c.first, c.second, got)
		}
	}
}

func TestHardLinksReachAcrossPartsUntilATrailer(t *testing.T) {
	whole := archiveOf(t, "newc", "echo 1 >a && ln a b")
	second := strings.Index(whole, "b\x00") - headerSize
	head, tail := whole[:second], filtered(t, "gzip", whole[second:])
	if got := listing(t, head+tail); got != "a:1 b=a" {
		t.Errorf("got %s", got)
	}
	if got := listing(t, head+archiveOf(t, "newc", "true")+tail); got != "a: b:1" {
		t.Errorf("with a trailer between, got %s", got)
	}
}

func TestTellsWhatLinuxRefusesFromWhatIsNotRead(t *testing.T) {
	plain := archiveOf(t, "newc", "echo content >a")
	gzipped := filtered(t, "gzip", plain)
	for _, c := range []struct {
		initrd, want string
		unsupported  bool
	}{
		{archiveOf(t, "odc", "true"), "use cpio -H newc", false},
		{strings.Replace(archiveOf(t, "crc", "echo content >a"), "content", "CONTENT", 1), "wrong checksum", false},
		{plain[:strings.Index(plain, "content")+1], "cut short", false},
		{plain + "junk", "neither a cpio archive nor compressed", false},
		{plain + "\x00" + gzipped, "multiple of 4", false},
		{aligned(gzipped) + "\x00" + plain, "multiple of 4", false},
		{gzipped[:len(gzipped)/2], "gzip stream is cut short", false},
		{gzipped[:3] + "\x10" + gzipped[4:10] + "note\x00" + gzipped[10:], "has a comment", false},
		{filtered(t, "gzip", gzipped), "other than a cpio archive", false},
		{filtered(t, "gzip", plain[:200]) + filtered(t, "gzip", plain[200:]), "cut short", false},
		{plain + filtered(t, "xz -0", plain), "--check=crc32", false},
		{filtered(t, "lz4", plain), "use lz4 -l", false},
		{filtered(t, "lz4 -l", plain) + gzipped, "4 zero bytes", false},
		{filtered(t, "lz4 -l", plain) + plain, "4 zero bytes", false},
		{filtered(t, "lzip -0", plain), "lzip that Linux cannot unpack", false},
		{filtered(t, "zstd --long=29", plain), "more memory than the limit", true},
		{gzipped[:len(gzipped)-8] + "12345678", "wrong checksum", true},
		{strings.Repeat(gzipped, maxStreams+1), "compressed parts", true},
	} {
		_, err := Read(tree.Bytes(c.initrd))
		fixtures.WantError(t, err, c.want)
		if errors.Is(err, decode.ErrUnsupported) != c.unsupported {
			t.Errorf("%v is of the wrong class", err)
		}
	}
}
