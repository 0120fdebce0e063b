package early

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

func TestModuleParametersComeFromTheCommandLine(t *testing.T) {
	for cmdline, want := range map[string]map[string]string{
		"quiet loop.max_loop=3 loop.max_part=2\n":     {"loop": "max_loop=3 max_part=2"},
		"usb-storage.delay_use=0 usb_storage.a-b=1.5": {"usb_storage": "delay_use=0 a-b=1.5"},
		"nvme.use_threaded_interrupts":                {"nvme": "use_threaded_interrupts"},
		`a.text="x y" "b.text=x.z  y"`:                {"a": `text="x y"`, "b": `"text=x.z  y"`},
		`root=/dev/a.b title="x c.d=1" a. "x"y.z=1`:   {},
		`a.b=1 a.c="x -- y" -- a.b=2`:                 {"a": `b=1 c="x -- y"`},
	} {
		if got := parseModuleSettings(cmdline).parameters; !maps.Equal(got, want) {
			t.Errorf("%s gives %q, want %q", cmdline, got, want)
		}
	}
}

func TestBlacklistsAddUp(t *testing.T) {
	s := parseModuleSettings(`modprobe.blacklist=a,b-c "modprobe.blacklist=d" other.blacklist=e -- modprobe.blacklist=f`)
	if got := slices.Sorted(maps.Keys(s.blacklisted)); !slices.Equal(got, []string{"a", "b_c", "d"}) {
		t.Errorf("got %q", got)
	}
}

func FuzzModuleSettings(f *testing.F) {
	f.Add(`a.b="c d" "e.f=g" modprobe.blacklist=h,i --`)
	f.Fuzz(func(t *testing.T, cmdline string) {
		for module, parameters := range parseModuleSettings(cmdline).parameters {
			if strings.Contains(module, "-") || len(parameters) > len(cmdline) {
				t.Errorf("%q gets %q", module, parameters)
			}
		}
	})
}
