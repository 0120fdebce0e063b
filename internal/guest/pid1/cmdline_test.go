package pid1

import (
	"testing"
	"time"
)

func TestParseCmdline(t *testing.T) {
	got := parseCmdline(`root=/dev/old ro root="PARTLABEL=my root" rw rootflags=a,b=c rootwait=3 -- init=/not-ours` + "\n")
	if want := (params{root: "PARTLABEL=my root", writable: true, flags: "a,b=c", wait: 3 * time.Second}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
