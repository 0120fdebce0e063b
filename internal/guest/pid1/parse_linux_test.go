package pid1

import (
	"strings"
	"testing"
	"time"
)

func TestParseCmdline(t *testing.T) {
	got := parseCmdline(`root=/dev/old ro root="PARTLABEL=my root" rw rootflags=a,b=c rootwait=3 -- init=/not-ours` + "\n")
	if want := (params{root: "PARTLABEL=my root", writable: true, flags: "a,b=c", wait: 3 * time.Second}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

// A panic in PID 1 would hide the message that says what is wrong.
func FuzzParsers(f *testing.F) {
	f.Add(`roothash=00 systemd.verity_root_options=a-b,c "x y"`, "verity\x00\x00"+strings.Repeat("\x00", 24)+"sha256")
	f.Fuzz(func(_ *testing.T, cmdline, sectors string) {
		disk := strings.NewReader(sectors)
		probeFilesystem(disk)
		partUUID(disk, 8, 1)
		_, _, _ = verityTable(readAt(disk, 0, 512), "data", "hashes", parseCmdline(cmdline))
	})
}
