package testscripts

import "testing"

func TestOnlyAScriptWithOnCountsSeveralMachines(t *testing.T) {
	for text, want := range map[string]int{
		"start a\nstart b\n":                                0,
		"start a\n# on b\nexec true on b\n":                 0,
		"start a\n-- file --\non b\n":                       0,
		"on a\nstart a\n":                                   1,
		"start -order usb a # first\nstart b\non machine.a": 2,
		"[long] on a\n\tstart -fresh b\non c\r\n":           3,
	} {
		if got := countMachines([]byte(text)); got != want {
			t.Errorf("%q has %d machines, want %d", text, got, want)
		}
	}
}
