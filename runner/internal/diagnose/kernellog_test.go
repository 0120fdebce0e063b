package diagnose

import "testing"

func TestOnlyARecordOfTheLogIsFoundInMemory(t *testing.T) {
	const start, reason = "Kernel panic - not syncing: ", "VFS: Unable to mount root fs"
	for _, c := range []struct {
		name, before string
		isRecord     bool
	}{
		{"Linux 6.1", "\x47\xf1\xff\xff\x00\x00\x00\x00", true},
		{"Linux 6.1, after many records", "\x47\x01\x00\x00\x01\x00\x00\x00", true},
		{"Linux 7.3", "\x47\xf1\xff\xff\xff\xff\xff\x3f", true},
		{"Linux 7.3, after many records", "\x47\x01\x00\x00\x00\x00\x00\x00", true},
		{"not aligned", "\x00\x47\xf1\xff\xff\x00\x00\x00\x00", false},
		{"the kernel's code", "\n\x00\x00\x00\x00\x00\x010", false},
		{"the start of a file", "\x00\x00\x00\x00\x00\x00\x00\x00", false},
		{"a line of a file", "[  1.234567]\nx: ", false},
		{"the start of memory", "", false},
	} {
		rest, found := findRecord([]byte(c.before+start+reason+"\x00"), start)
		if found != c.isRecord || found && rest != reason {
			t.Errorf("%s: got %q, %v", c.name, rest, found)
		}
	}
}

func TestARecordEndsWhereItsTextDoes(t *testing.T) {
	const id, start = "\x47\xf1\xff\xff\x00\x00\x00\x00", "Kernel panic - not syncing: "
	for stored, want := range map[string]string{
		"sysrq triggered crashsh\n\x00": "sysrq triggered crash",
		"unknown-block(0,0)0)\n\x00":    "unknown-block(0,0)",
		"exitcode=0x0000000000\n\x00":   "exitcode=0x00000000",
		"exitcode=0x00000000\x00":       "exitcode=0x00000000",
		"no second copy\n\x00":          "no second copy",
		"x\n\x00":                       "x",
		"the end of memory":             "the end of memory",
	} {
		if got, _ := findRecord([]byte(id+start+stored), start); got != want {
			t.Errorf("%q: got %q, want %q", stored, got, want)
		}
	}
}
