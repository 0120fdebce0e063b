package runner

import (
	"fmt"

	"github.com/bootproof/bootproof/internal/inspect"
)

// findings returns what is wrong with the drives as they are now, for the one that the firmware started if that is known.
func (vm *VM) findings(started string) (messages []string, why string) {
	opts := inspect.Options{Arch: vm.machine.Arch}
	if store, err := vm.store(); err == nil {
		if opts.SecureBoot, opts.Trusted = store.SecureBoot(); !opts.SecureBoot {
			opts.Trusted = nil
		}
	}
	var blank []string
	for _, d := range vm.machine.Drives {
		if started != "" && started != d.Name || d.Image.IsZero() && started == "" {
			continue
		}
		disk, err := vm.disk(d.Name)
		if err != nil {
			messages = append(messages, err.Error())
			continue
		}
		if opts.Name = fmt.Sprintf("drive %q", d.Name); d.Image.Artifact != nil {
			opts.Name = d.Image.String()
		}
		report := inspect.Inspect(disk, opts)
		if report.Default != "" {
			why = fmt.Sprintf("the default is now %q: %s", report.Default, report.DefaultReason)
		}
		for _, f := range report.Findings {
			switch {
			case f.Severity != inspect.Error:
			case f.Code == "no-esp" || f.Code == "empty-esp":
				blank = append(blank, f.Message) // most likely a drive for data
			// Another drive may hold the root, and NVRAM may name a loader.
			case f.Code == "no-root" && len(vm.machine.Drives) > 1, f.Code == "no-fallback" && started != "":
			default:
				messages = append(messages, f.Message)
			}
		}
	}
	if messages == nil && started == "" && why == "" {
		return blank, ""
	}
	return messages, why
}
