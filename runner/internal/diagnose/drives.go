package diagnose

import (
	"cmp"
	"fmt"

	"github.com/bootproof/bootproof/internal/inspect"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
)

// inspectDrives returns what is wrong with one drive as it is now, or with all that have an image if the name is empty.
// It also returns why the menu has the default that it does.
func inspectDrives(m *vm.Machine, name string) (findings []string, whyDefault string) {
	opts := inspect.Options{Arch: m.Arch, UEFI: true}
	if store, err := device.NVRAM(m); err == nil {
		if on, trusted := store.SecureBoot(); on {
			opts.SecureBoot, opts.Trusted = true, trusted
		}
	}

	drives := vm.All[*device.Drive](m.Devices())
	var blank []string
	for _, d := range drives {
		if name != d.Name && (name != "" || d.First == nil) {
			continue
		}
		disk, err := d.Disk()
		if err != nil {
			findings = append(findings, err.Error())
			continue
		}
		opts.Name = cmp.Or(d.Artifact, fmt.Sprintf("drive %q", d.Name))
		report := inspect.Inspect(disk, opts)
		if report.Default != "" {
			whyDefault = fmt.Sprintf("the default is now %q: %s", report.Default, report.DefaultReason)
		}
		for _, f := range report.Findings {
			switch {
			case f.Severity != inspect.Error:
			case f.Code == "no-esp" || f.Code == "empty-esp":
				blank = append(blank, f.Message) // most likely a drive for data
			case f.Code == "no-root" && len(drives) > 1: // another drive may hold the root
			case f.Code == "no-fallback" && name != "": // NVRAM has named a loader
			default:
				findings = append(findings, f.Message)
			}
		}
	}
	if findings == nil && name == "" && whyDefault == "" {
		return blank, ""
	}
	return findings, whyDefault
}
