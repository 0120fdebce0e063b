package install_test

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/rules/install"
	"github.com/bootproof/bootproof/internal/rules/product"
)

const mib = 1 << 20

var release = &product.Release{Name: "Acme", Files: map[string]product.File{product.Kernel: {Size: 10 * mib}, product.Root: {Size: 50 * mib}}}

// disk has partitions between the given MiB, of which the first is an ESP.
func disk(name string, size int64, bounds ...int64) *install.Disk {
	table := partition.Table{Scheme: partition.GPT, SectorSize: 512}
	d := &install.Disk{Name: name, Serial: "serial-" + name, Size: size * mib, SectorSize: 512, Table: table}
	for i := 0; i+1 < len(bounds); i += 2 {
		p := &install.Part{Disk: d, Name: fmt.Sprint(name, i/2+1), Entry: partition.Entry{Offset: bounds[i] * mib, Size: (bounds[i+1] - bounds[i]) * mib}}
		if i == 0 {
			p.Type, p.Filesystem, p.Free = partition.ESP, "fat", p.Size
		}
		d.Parts, d.Table.Entries = append(d.Parts, p), append(d.Table.Entries, p.Entry)
	}
	return d
}

func TestFreeSpaceTouchesNothingThatIsThere(t *testing.T) {
	planned := 0
	fixtures.Property(t, func(t *rapid.T) {
		var bounds []int64
		end := int64(1)
		for _, step := range rapid.SliceOfN(rapid.Int64Range(1, 2000), 0, 8).Draw(t, "steps") {
			end += step
			bounds = append(bounds, end)
		}
		d := disk("a", end+rapid.Int64Range(1, 1000).Draw(t, "tail"), bounds...)
		plan, err := install.Planner{Release: release, Disks: []*install.Disk{d}}.Plan(install.Answers{Flow: install.FreeSpace})
		if err != nil {
			fixtures.WantError(t, err, "too-small")
			return
		}
		planned++
		taken := d.Table.Entries
		for _, s := range plan.Steps {
			for _, e := range taken {
				if s.Format && (s.Offset < e.Offset+e.Size && e.Offset < s.Offset+s.Size || s.Offset < mib || s.Offset+s.Size > d.Size-mib) {
					t.Fatalf("%+v is in the way of %+v", s.Entry, e)
				}
			}
			taken = append(taken, s.Entry)
		}
		makesESP, makesXBOOTLDR := plan.Step(product.RoleESP).New, plan.Step(product.RoleBoot) != nil
		if makesESP != (d.ESP() == nil) || makesESP && makesXBOOTLDR || plan.Step(product.RoleData) == nil || plan.Phrase() != "install" {
			t.Fatalf("the plan is\n%s", plan)
		}
	})
	if planned == 0 {
		t.Error("no disk had room")
	}
}

func TestAnswers(t *testing.T) {
	stick, locked := disk("stick", 9000, 1, 500, 500, 8000), disk("locked", 9000, 1, 500)
	stick.Installer, locked.ReadOnly = true, true
	planner := install.Planner{Release: release, Disks: []*install.Disk{
		disk("a", 40000, 1, 500, 500, 1000, 1000, 2000, 2000, 2010), disk("tiny", 100), disk("cramped", 9000, 1, 10), stick, locked,
	}}
	existing := func(system, data string) install.Answers {
		return install.Answers{Flow: install.Existing, System: system, Data: data}
	}
	for answers, want := range map[install.Answers]string{
		{Flow: install.WholeDisk, Disk: "serial-a"}:                        "512 MiB  create on a",
		{Flow: install.WholeDisk, Disk: "/dev/a"}:                          "erase a",
		{Flow: install.FreeSpace, Disk: "a"}:                               "keep all files on a1",
		{Flow: install.FreeSpace, Disk: "a", VMs: "a3"}:                    "erase a3",
		{Flow: install.FreeSpace, Disk: "cramped"}:                         "go on a new XBOOTLDR partition",
		existing("a2", "a3"):                                               "20 GiB is recommended\nerase a2 a3",
		{Flow: install.WholeDisk}:                                          "wrong-target: 4 of them could be the disk",
		{Flow: install.WholeDisk, Disk: "stick"}:                           "wrong-target: stick is the installer itself",
		{Flow: install.WholeDisk, Disk: "a", VMs: "a3"}:                    "wrong-target: a3 cannot be the vms partition",
		{Flow: install.WholeDisk, Disk: "tiny"}:                            "too-small: tiny has room for 98 MiB",
		{Flow: install.FreeSpace, Disk: "locked"}:                          "esp-read-only",
		existing("a2", "stick2"):                                           "the installer itself",
		existing("a2", "a2"):                                               "put to another use",
		existing("a2", "cramped1"):                                         "is an ESP",
		existing("a4", "a3"):                                               "too-small: a4",
		{Flow: install.Existing, System: "a2", Data: "a3", ESP: "a4"}:      "esp-missing",
		{Flow: install.Existing, System: "a2", Data: "a3", KeepData: true}: "no ext4 filesystem to keep",
	} {
		if plan, err := planner.Plan(answers); err != nil {
			fixtures.WantError(t, err, want)
		} else {
			fixtures.WantText(t, plan.String()+"\n"+plan.Phrase(), want)
		}
	}
}
