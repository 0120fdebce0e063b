package specs_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

// diskOf returns a disk with some arguments, and an empty partition with each of the bodies. A ; stands for a line break.
func diskOf(arguments string, bodies ...string) string {
	for i, body := range bodies {
		arguments += fmt.Sprintf(`;partition "%c" {;size = "1MiB";%s;}`, 'a'+i, body)
	}
	return strings.ReplaceAll(`disk "d" {;`+arguments+`;}`, ";", "\n")
}

const mbr = `table = "mbr";`

func TestPartitionNumbers(t *testing.T) {
	for spec, want := range map[string]string{
		diskOf("", "", "", "", "", "number = 9", ""):                "1 2 3 4 9 10",
		diskOf("", "", "number = 1", ""):                            "2 1 3",
		diskOf("", "number = 128", ""):                              "128 1",
		diskOf(mbr, "", "", "", ""):                                 "1 2 3 4",
		diskOf(mbr, "number = 4", ""):                               "4 1",
		diskOf(mbr, "", "", "", "", ""):                             "1 2 3 5 6 in 4",
		diskOf(mbr, "", "number = 5", ""):                           "1 5 6 in 2",
		diskOf(mbr, "", "", "", "", "number = 4"):                   "1 2 5 6 4 in 3",
		diskOf(mbr, "", "number = 5", "", "number = 3", ""):         "1 5 6 3 4 in 2",
		diskOf(mbr+"extended_number = 1", "", ""):                   "5 6 in 1",
		diskOf(mbr+"extended_number = 2", "", "", "number = 3", ""): "1 5 3 4 in 2",
		diskOf(mbr+"extended_number = 4", "", "number = 5"):         "1 5 in 4",
	} {
		d := mustLoad(t, spec, specs.Options{}).Artifacts[0].(*specs.Disk)
		var words []string
		for _, p := range d.Partitions {
			words = append(words, fmt.Sprint(p.Number))
		}
		if d.Extended != nil {
			words = append(words, fmt.Sprint("in ", d.Extended.Number))
		}
		if got := strings.Join(words, " "); got != want {
			t.Errorf("%s\ngot %s, want %s", spec, got, want)
		}
	}
}

func TestIDsFollowTheNumbers(t *testing.T) {
	disk := strings.ReplaceAll(`disk "d" {;table = "mbr";uuid = "0x01020304"
		partition "data" {;number = 3;format = "erofs";}
		partition "hashes" {;number = 5;verity = "data";};}`, ";", "\n")
	if got := valueOf(t, disk, "disk.d.partition.hashes.uuid", specs.Options{}); got != "01020304-05" {
		t.Errorf("the logical partition has the id %s", got)
	}
	uki := "\nkernel \"k\" {}\nuki \"u\" {\nkernel = kernel.k\noptions = [disk.d.partition.hashes.verity_options]\n}"
	options := mustLoad(t, disk+uki, specs.Options{}).Artifacts[1].(*specs.UKI).Options
	fixtures.WantText(t, options[0], "data=PARTUUID=01020304-03 ", "hash=PARTUUID=01020304-05 ")
}

func TestDoubtfulLayoutsGetAWarning(t *testing.T) {
	for spec, want := range map[string]string{
		diskOf(mbr+`uuid = "0x00000000"`, ""):                              "zero stands for no id",
		diskOf(mbr + `partition "p" {;for_each = range(60);size = "1M";}`): "leave out the partitions after number 60",
	} {
		fixtures.WantText(t, fmt.Sprint(mustLoad(t, spec, specs.Options{}).Warnings), want)
	}
}

func TestMistakesInALayout(t *testing.T) {
	const (
		none   = `table = "none";`
		hybrid = `mbr_type = "0x83"`
		id     = `uuid = "01234567-89ab-4def-8123-456789abcdef"`
		useID  = "\nlocals { id = disk.d.partition.a.uuid }"
	)
	blob := func(body string) string { return diskOf(`blob "b" {;from = "input.tar";offset = 0;` + body + `;}`) }
	primaries := []string{"number = 1", "number = 2", "number = 3", "number = 4"}
	for _, c := range []struct{ spec, want string }{
		{diskOf("", "number = 3", "number = 3"), `partition "a" has the number 3 already`},
		{diskOf("", "number = 129"), "from 1 to 128"},
		{diskOf("", "number = 0"), "from 1 to 128"},
		{diskOf(`partition "p" {;for_each = range(130);size = "1M";}`), "holds 128 partitions"},
		{diskOf(mbr, "", "number = 6"), "none has the number 5"},
		{diskOf(mbr, append(primaries, "")...), `taken by partition "a", partition "b", partition "c", partition "d"`},
		{diskOf(mbr+"extended_number = 2", "number = 2", ""), "the extended partition has the number 2 already"},
		{diskOf(mbr+"extended_number = 4", ""), "applies only with logical partitions"},
		{diskOf(mbr+`extended_type = "0x83"`, "number = 5"), "not the type of an extended partition"},
		{diskOf(mbr, `type = "0x05"`, "number = 5"), "has an extended partition already, number 2"},
		{diskOf(mbr, `type = "0x0f";format = "ext4"`), "its filesystem could not be mounted"},
		{diskOf(mbr, `type = "0xee";format = "fat"`), "its filesystem could not be mounted"},
		{diskOf("extended_number = 2", ""), `applies only with table = "mbr"`},
		{diskOf("", "attributes = [64]"), "from 0 to 63"},
		{diskOf(mbr, "attributes = [48]"), `applies only with table = "gpt"`},
		{diskOf(mbr, hybrid), `applies only with table = "gpt"`},
		{diskOf("", hybrid, hybrid, hybrid, hybrid), `room for 3 partitions, and lists "a", "b", "c" already`},
		{diskOf("", `mbr_type = "0xEE"`), "holds no data"},
		{diskOf("", `mbr_type = "bios-boot"`), "not a type for MBR"},
		{diskOf("", id, id), `partition "a" has the same`},
		{diskOf("", "offset = 1000"), "no whole number of 512-byte sectors"},
		{diskOf("sector_size = 4096;align = 512", ""), "no whole number of 4096-byte sectors"},
		{diskOf("align = 0", ""), "less than the least"},
		{diskOf("gpt_array = 512", ""), "less than the least, 1 KiB"},
		{diskOf(mbr+"gpt_backup = false", ""), `applies only with table = "gpt"`},
		{diskOf(none, "number = 2"), "applies only with a partition table"},
		{diskOf(none, "") + useID, "uuid"},
		{diskOf(none+`align = 1;outputs = ["qcow2"]`, ""), "hold whole sectors"},
		{diskOf(none+"fill = 256", ""), "is not a byte"},
		{diskOf("fill = 255", ""), `applies only with table = "none"`},
		{diskOf("", "skip = 1"), "applies only with image"},
		{blob("holes = [440]"), "want a start and an end"},
		{blob("holes = [[512, 440]]"), "must end after that"},
	} {
		_, err := load(t, c.spec, specs.Options{})
		all, _ := errors.AsType[specs.Errors](err)
		if len(all) != 1 || !strings.Contains(all[0].Message, c.want) {
			t.Errorf("%s\ngot %v\nwant one error with %q", c.spec, err, c.want)
		}
	}
}
