package install_test

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/rules/install"
)

// A bootDisk has an ESP, an XBOOTLDR, two partitions for the flow that takes existing ones, and free space. Sizes are in MiB.
type bootDisk struct {
	// espSize is zero for no ESP, and filesystem empty for no XBOOTLDR.
	espSize, espFree int64
	filesystem       string
	extendedFree     int64
	gap              int64
	scheme           partition.Scheme
}

func (b bootDisk) build() *install.Disk {
	d := disk("a", 3001+b.gap, 1000-max(b.espSize, 1), 1000, 1000, 1500, 1500, 2000, 2000, 3000)
	d.Parts[0].Free = b.espFree * mib
	if b.espSize == 0 {
		d.Parts[0].Type = partition.Data
	}
	if b.filesystem != "" {
		d.Parts[1].Type, d.Parts[1].Filesystem, d.Parts[1].Free = partition.XBOOTLDR, b.filesystem, b.extendedFree*mib
	}
	d.Table.Entries = []partition.Entry{{Offset: mib, Size: d.Parts[0].Offset - mib}} // so that the only gap is at the end
	for _, p := range d.Parts {
		d.Table.Entries = append(d.Table.Entries, p.Entry)
	}
	if b.scheme != "" {
		d.Table.Scheme = b.scheme
	}
	return d
}

// bootPartitionsOf names the ESP of a plan, and its XBOOTLDR if it has one.
func bootPartitionsOf(plan *install.Plan) string {
	var names []string
	for _, s := range plan.Steps {
		switch {
		case !s.Role.IsFAT():
		case s.New:
			names = append(names, "new "+s.Type.Name())
		case s.Format:
			names = append(names, "erased "+s.Name)
		default:
			names = append(names, s.Name)
		}
	}
	return strings.Join(names, ", ")
}

func TestChoiceOfTheBootPartition(t *testing.T) {
	free := install.Answers{Flow: install.FreeSpace}
	existing := install.Answers{Flow: install.Existing, System: "a3", Data: "a4"}
	overXBOOTLDR := install.Answers{Flow: install.Existing, System: "a2", Data: "a4"}
	for name, c := range map[string]struct {
		disk             bootDisk
		answers          install.Answers
		want, wantReason string
	}{
		"a large ESP":                    {bootDisk{256, 200, "", 0, 9000, ""}, free, "a1", ""},
		"an ESP under 250 MB":            {bootDisk{100, 70, "", 0, 9000, ""}, free, "a1, new xbootldr", "70 MiB free of 100 MiB"},
		"a large ESP that is used":       {bootDisk{512, 20, "", 0, 9000, ""}, free, "a1, new xbootldr", "20 MiB free"},
		"no room for an XBOOTLDR":        {bootDisk{100, 70, "", 0, 250, ""}, free, "a1", "256 MiB is recommended"},
		"an XBOOTLDR beside a large ESP": {bootDisk{512, 500, "fat", 400, 9000, ""}, free, "a1, a2", ""},
		"an XBOOTLDR beside a small ESP": {bootDisk{2, 1, "fat", 400, 9000, ""}, free, "a1, a2", ""},
		"an XBOOTLDR and no ESP":         {bootDisk{0, 0, "fat", 400, 9000, ""}, free, "a2, new esp", ""},
		"an XBOOTLDR with ext4":          {bootDisk{100, 70, "ext4", 0, 9000, ""}, free, "a1", "a2 has no FAT filesystem"},
		"a full XBOOTLDR":                {bootDisk{512, 500, "fat", 3, 9000, ""}, free, "a1", "a2 has only 3 MiB free"},
		"existing, with an XBOOTLDR":     {bootDisk{2, 1, "fat", 400, 0, ""}, existing, "a1, a2", ""},
		"existing, over the XBOOTLDR":    {bootDisk{512, 500, "fat", 400, 0, ""}, overXBOOTLDR, "a1", "ERASE a2"},
		"existing, on an MBR":            {bootDisk{512, 500, "fat", 400, 0, partition.MBR}, existing, "a1", ""},

		"no room for the loader":     {bootDisk{100, 0, "", 0, 9000, ""}, free, "too-small", "the esp partition needs 256 KiB"},
		"no room in either":          {bootDisk{100, 5, "ext4", 0, 9000, ""}, free, "too-small", "as the XBOOTLDR partition a2 has no FAT"},
		"no room anywhere":           {bootDisk{100, 5, "", 0, 250, ""}, free, "too-small", "a has room for 250 MiB"},
		"existing, with a small ESP": {bootDisk{100, 5, "", 0, 9000, ""}, existing, "too-small", "a1 has room for 5 MiB"},
	} {
		t.Run(name, func(t *testing.T) {
			plan, err := install.Planner{Release: release, Disks: []*install.Disk{c.disk.build()}}.Plan(c.answers)
			if err != nil {
				fixtures.WantError(t, err, c.want+": ", c.wantReason)
				return
			}
			if got := bootPartitionsOf(plan); got != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
			fixtures.WantText(t, plan.String(), c.wantReason)
		})
	}
}
