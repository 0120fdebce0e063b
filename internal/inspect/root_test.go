package inspect

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

// unchecked returns all that a report says it has not checked.
func unchecked(r *Report) string { return fmt.Sprint(r.Unchecked) }

// marked returns a partition's content that has only a magic number.
func marked(offset int, magic string) tree.Content {
	return tree.Bytes(strings.Repeat("\x00", offset) + magic)
}

func TestRoots(t *testing.T) {
	const byLabel, script = "root=PARTLABEL=part2", "#!/bin/sh\n"
	const afterESP = "root=PARTUUID=00000000-0000-0000-0000-000000000000/PARTNROFF=1"
	root := func(content files) []testPart { return []testPart{{content: ext4Of(t, "system", content)}} }
	only := func(c tree.Content) []testPart { return []testPart{{content: c}} }
	ownInit := changed(stockInitramfs, files{"/conf/initramfs.conf": gone})
	withSystemd := changed(stockInitramfs, files{systemdPath: staticProgram})
	noInit := files{"/lib/modules/1/ext4.ko": ""}
	thinRoot := ext4Of(t, "system", files{"/sbin": linkTo + "usr/sbin", "/etc/fstab": "# c\nLABEL=usr /usr ext4 ro 0 0\n"})
	ostree := files{"/ostree/boot.1/os/0": linkTo + "../../deploy/a.0", "/ostree/deploy/a.0/sbin/init": staticProgram}

	for name, c := range map[string]struct {
		options   string
		initramfs files
		parts     []testPart
		// want has a part of each finding, and wantUnchecked one of what is not checked.
		want          []string
		wantUnchecked string
	}{
		"sound":       {byLabel, stockInitramfs, root(soundRoot), nil, "driver for the machine's disk"},
		"no init":     {byLabel, stockInitramfs, root(files{"/a": ""}), []string{"error no-init"}, ""},
		"by kernel":   {byLabel, noInit, root(files{"/a": ""}), []string{"error no-init"}, ""},
		"own init":    {byLabel, ownInit, root(files{"/a": ""}), []string{"warning no-init"}, ""},
		"newly made":  {byLabel, noInit, root(nil), []string{"warning no-init"}, ""},
		"later path":  {byLabel, noInit, root(files{"/bin/init": staticProgram}), nil, ""},
		"only shell":  {byLabel, noInit, root(files{"/bin/sh": staticProgram}), []string{"warning no-init"}, ""},
		"script":      {byLabel, noInit, root(files{"/sbin/init": script, "/bin/sh": staticProgram}), nil, ""},
		"no shell":    {byLabel, noInit, root(files{"/sbin/init": script}), []string{"error bad-root-init"}, ""},
		"dead link":   {byLabel, noInit, root(files{"/sbin/init": linkTo + "/lib/systemd/systemd"}), []string{"error bad-root-init"}, ""},
		"live link":   {byLabel, noInit, root(files{"/sbin/init": linkTo + "../a", "/a": staticProgram}), nil, ""},
		"named init":  {byLabel + " init=/a", noInit, root(files{"/a": staticProgram}), nil, ""},
		"misnamed":    {byLabel + " init=/b", noInit, root(soundRoot), []string{"has no /b"}, ""},
		"after --":    {byLabel + " -- init=/b", noInit, root(soundRoot), nil, ""},
		"wrong type":  {byLabel + " rootfstype=xfs", noInit, root(soundRoot), []string{"error wrong-root-type"}, ""},
		"bare label":  {"root=LABEL=system", noInit, root(soundRoot), []string{"warning root-needs-initramfs"}, ""},
		"zeros":       {byLabel, stockInitramfs, only(nil), []string{"error empty-root"}, ""},
		"to format":   {byLabel, ownInit, only(nil), []string{"warning empty-root"}, ""},
		"noise":       {byLabel, stockInitramfs, only(tree.Bytes("noise")), []string{"warning empty-root"}, ""},
		"by offset":   {afterESP, noInit, only(nil), []string{"error empty-root"}, ""},
		"by device":   {"root=/dev/sda2", stockInitramfs, only(nil), nil, "the root /dev/sda2"},
		"encrypted":   {"root=UUID=1", stockInitramfs, only(marked(0, "LUKS\xba\xbe")), nil, "is encrypted"},
		"on LVM":      {"root=UUID=1", stockInitramfs, only(marked(512, "LABELONE")), nil, "LVM"},
		"on JFS":      {"root=UUID=1", stockInitramfs, only(marked(32768, "JFS1")), nil, "JFS"},
		"on btrfs":    {byLabel, stockInitramfs, only(marked(65600, "_BHRfS_M")), nil, "btrfs"},
		"live":        {byLabel + " boot=live", stockInitramfs, root(files{"/a": ""}), nil, "not at the top"},
		"ostree":      {byLabel + " ostree=/ostree/boot.1/os/0", stockInitramfs, root(ostree), nil, ""},
		"lost ostree": {byLabel + " ostree=/ostree/boot.0/os/0", stockInitramfs, root(ostree), []string{"no OSTree deployment"}, ""},
		"discovered":  {"quiet", withSystemd, []testPart{{"root", nil}}, []string{"error empty-root"}, ""},
		"two slots":   {"quiet", withSystemd, []testPart{{"root", nil}, {"root", nil}}, nil, "2 partitions have the type"},
		"no systemd":  {"quiet", stockInitramfs, []testPart{{"root", nil}}, nil, "has no root="},
		"no gpt-auto": {"root=gpt-auto", withSystemd, only(nil), []string{"error no-root"}, ""},
		"own /usr": {
			byLabel, stockInitramfs,
			[]testPart{{"", thinRoot}, {"", ext4Of(t, "usr", files{"/sbin/init": staticProgram})}},
			nil, "once init has started",
		},
		"empty /usr": {
			byLabel, stockInitramfs, []testPart{{"", thinRoot}, {"", ext4Of(t, "usr", files{"/a": ""})}}, []string{"error no-init"}, "",
		},
		"unread /usr": {byLabel, stockInitramfs, only(thinRoot), nil, "separate /usr"},
	} {
		t.Run(name, func(t *testing.T) {
			esp := changed(soundESP(t), files{entry: "linux /linux\ninitrd /initrd\noptions " + c.options, "/initrd": cpio(t, c.initramfs)})
			report, got := faults(t, diskOf(t, esp, c.parts...), Options{})
			if !slices.EqualFunc(got, c.want, strings.Contains) {
				t.Errorf("got  %q\nwant %q", got, c.want)
			}
			fixtures.WantText(t, unchecked(report), c.wantUnchecked)
		})
	}
}

// laterEntry is behind the sound one in the menu.
const laterEntry = "/loader/entries/a~old.conf"

func TestEmptySlotOfAnotherEntryIsNoError(t *testing.T) {
	esp := changed(soundESP(t), files{laterEntry: "linux /linux\ninitrd /initrd\noptions root=PARTLABEL=part3"})
	_, got := faults(t, diskOf(t, esp, testPart{content: ext4Of(t, "system", soundRoot)}, testPart{}), Options{})
	if len(got) != 1 || !strings.HasPrefix(got[0], `warning empty-root entry "a~old"`) {
		t.Errorf("got %q", got)
	}
}

func TestLargeInitramfsOfAnotherEntryIsUnchecked(t *testing.T) {
	large := cpio(t, files{"/init": "#!/bin/sh\n", "/large": strings.Repeat("x", 5<<20)})
	disk := sound(t, files{laterEntry: "linux /linux\ninitrd /large", "/large": large})
	report, got := faults(t, disk, Options{})
	if got != nil || !strings.Contains(unchecked(report), "the inside of /large") {
		t.Errorf("got %q and %s", got, unchecked(report))
	}
	report, got = faults(t, disk, Options{AllEntries: true})
	if len(got) != 1 || strings.Contains(unchecked(report), "/large") {
		t.Errorf("with all entries, got %q and %s", got, unchecked(report))
	}
}

// kernelKeeping returns an EFI program with the setup header of a kernel that keeps some bytes of its command line.
func kernelKeeping(t *testing.T, limit uint32) string {
	t.Helper()
	const protocolOffset, versionOffset, limitOffset, sectionCountOffset = 0x206, 0x20E, 0x238, 6
	kernel := []byte(fixtures.ReadFile(t, fixtures.Stub(t)))
	// The setup header takes the place of the later sections' headers.
	binary.LittleEndian.PutUint16(kernel[binary.LittleEndian.Uint32(kernel[0x3C:])+sectionCountOffset:], 1)
	binary.LittleEndian.PutUint16(kernel[versionOffset:], 0x100)
	copy(kernel[0x300:], "1\x00")
	copy(kernel[setupMagicOffset:], setupMagic)
	binary.LittleEndian.PutUint16(kernel[protocolOffset:], 0x20F)
	binary.LittleEndian.PutUint32(kernel[limitOffset:], limit)
	return string(kernel)
}

func TestCommandLineThatTheKernelCuts(t *testing.T) {
	const limit, added, root = 300, `initrd=\initrd `, "root=LABEL=system"
	padding := strings.Repeat("x", limit-len(added)-len(root)-1)
	for options, want := range map[string][]string{
		root + " " + padding:       nil,
		root + " " + padding + "y": {"warning long-command-line"},
		padding + "y " + root:      {"error long-command-line"},
	} {
		changes := files{"/linux": kernelKeeping(t, limit), entry: "linux /linux\ninitrd /initrd\noptions " + options}
		if _, got := faults(t, sound(t, changes), Options{}); !slices.EqualFunc(got, want, strings.Contains) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestFATThatFirmwareDoesNotMount(t *testing.T) {
	const mediaOffset = partSize + 21
	disk, err := tree.ReadAll(sound(t, nil))
	fixtures.Check(t, err)
	disk[mediaOffset] = 0xF1
	if _, got := faults(t, tree.Bytes(disk), Options{}); len(got) != 1 || !strings.HasPrefix(got[0], "error bad-esp") {
		t.Errorf("got %q", got)
	}
}
