package pid1

import (
	"strconv"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/guest/early"
)

// defaultWait leaves time for a USB stick to appear on a loaded host.
const defaultWait = 15 * time.Second

// params are the kernel's own parameters about the root filesystem.
type params struct {
	root, fstype, flags, init string
	writable                  bool
	wait                      time.Duration

	// These are systemd's.
	rootHash, verityData, verityHash, verityOptions string
}

func parseCmdline(cmdline string) params {
	p := params{wait: defaultWait}
	for _, word := range early.Words(cmdline) {
		key, value, _ := strings.Cut(strings.ReplaceAll(word, `"`, ""), "=")
		switch key {
		case "root":
			p.root = value
		case "rootfstype":
			p.fstype = value
		case "rootflags":
			p.flags = value
		case "init":
			p.init = value
		case "roothash":
			p.rootHash = value
		case "systemd.verity_root_data":
			p.verityData = value
		case "systemd.verity_root_hash":
			p.verityHash = value
		case "systemd.verity_root_options":
			p.verityOptions = value
		case "ro", "rw":
			p.writable = key == "rw"
		case "rootwait":
			p.wait = 1<<63 - 1
			if seconds, err := strconv.Atoi(value); err == nil {
				p.wait = time.Duration(seconds) * time.Second
			}
		}
	}
	return p
}
