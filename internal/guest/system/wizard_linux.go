package system

import (
	"cmp"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/rules/install"
	"github.com/bootproof/bootproof/internal/rules/product"
)

// stickDir is where the installer has its own ESP, for a log that needs no other disk.
const stickDir = "/stick"

func (m *machine) install() error {
	r, err := m.preflight()
	text, _ := os.ReadFile(install.AnswersPath) // the wizard has none
	if err == nil && text != nil {
		var a install.Answers
		if err = json.Unmarshal(text, &a); err == nil {
			err = m.attempt(r, m.survey(r), a, func(string) bool { return true }) // the spec has confirmed it
		}
	}
	if err != nil {
		m.mark("INSTALL_ERR", m.Version, err.Error())
	}
	// A machine that prefers the stick would otherwise install for ever.
	if text != nil {
		return m.halt(unix.LINUX_REBOOT_CMD_POWER_OFF)
	}
	for again := err == nil; again; {
		planner := m.survey(r)
		if err = m.attempt(r, planner, m.interview(planner), m.confirm); err == nil {
			m.ask("Take the installer out, and press Enter to restart: ")
			return m.halt(unix.LINUX_REBOOT_CMD_RESTART)
		}
		m.mark("INSTALL_ERR", m.Version, err.Error())
		again = m.choose("Start again? [y/n] ", "y", "n") == "y"
	}
	m.ask("Press Enter to switch off: ")
	return m.halt(unix.LINUX_REBOOT_CMD_POWER_OFF)
}

func (m *machine) preflight() (r release, err error) {
	m.say("\n%s %s installer", m.Name, m.Version)
	if device, err := m.device(product.RoleESP, patience); err == nil {
		_ = mountDevice(device, stickDir, true, 0) // it may be read-only
	}
	if !isMounted(variablesDir) {
		return r, &install.Refusal{Code: "no-uefi", Message: "this machine was not started by UEFI firmware"}
	}
	if secureBoot() {
		m.mark("SECURE_BOOT", "on")
		if !m.Signed {
			return r, &install.Refusal{Code: "secure-boot", Message: "this release is not signed; turn Secure Boot off in the firmware's setup"}
		}
	}
	if err = m.mount(product.RoleMedium, unix.MS_RDONLY); err == nil {
		r, err = openRelease(mediumDir)
	}
	if err == nil {
		err = r.check()
	}
	return r, early.Wrap("damaged-installer", err)
}

// survey shows the disks, once no more have come for a while.
func (m *machine) survey(r release) install.Planner {
	const quiet = 1500 * time.Millisecond // USB storage waits a second before it looks
	for since := time.Now(); time.Since(since) < quiet; time.Sleep(100 * time.Millisecond) {
		if m.drivers.load() {
			since = time.Now()
		}
	}
	planner := install.Planner{Release: r.Release, Disks: m.disks()}
	m.say("\nDisks:")
	for _, d := range planner.Disks {
		for _, p := range d.Parts {
			switch {
			case d.Installer || !p.IsFAT():
			case p.Type == partition.ESP:
				p.Free = m.roomOn(p, product.RoleESP)
			case p.Type == partition.XBOOTLDR:
				p.Free = m.roomOn(p, product.RoleBoot)
			}
		}
		m.say("%s", d)
	}
	sizes := install.SizesFor(r.Release)
	m.say("")
	for _, role := range []product.Role{product.RoleESP, product.RoleSystem, product.RoleData} {
		m.say("The %s partition needs %s; %s is recommended.", role, bytesize.Format(sizes.Least[role]), bytesize.Format(sizes.Advised[role]))
	}
	return planner
}

func (m *machine) choose(prompt string, choices ...string) string {
	for {
		if answer := strings.ToLower(m.ask(prompt)); slices.Contains(choices, answer) {
			return answer
		}
	}
}

func (m *machine) interview(planner install.Planner) (a install.Answers) {
	m.say("\n  1  Erase a whole disk\n  2  Create partitions in a disk's free space\n  3  Use partitions that exist")
	a.Flow = map[string]install.Flow{"1": install.WholeDisk, "2": install.FreeSpace, "3": install.Existing}[m.choose("Choose 1, 2 or 3: ", "1", "2", "3")]
	if a.Flow == install.Existing {
		a.System, a.Data = m.ask("System partition: "), m.ask("Data partition: ")
		if data, err := planner.Part(a.Data); err == nil && data.Filesystem == "ext4" {
			a.KeepData = m.choose("Keep the files on "+data.Name+"? [y/n] ", "y", "n") == "y"
		}
		a.ESP = m.ask("ESP [that of the system's disk]: ")
	} else {
		only, _ := planner.Disk("")
		a.Disk = m.ask("Disk [" + cmp.Or(only, &install.Disk{}).Name + "]: ")
	}
	a.VMs = m.ask("Partition for virtual machines [the data partition]: ")
	return a
}

var errDeclined = &install.Refusal{Code: "declined", Message: "nothing was changed"}

func (m *machine) attempt(r release, planner install.Planner, a install.Answers, confirmed func(phrase string) bool) error {
	plan, err := planner.Plan(a)
	if err != nil {
		return err
	}
	if m.say("\n%s\n", plan); !confirmed(plan.Phrase()) {
		return errDeclined
	}
	m.mark("INSTALL_BEGIN", m.Version)
	target := &machine{Release: m.Release, Boot: product.Boot{Mode: product.Install, Partitions: product.Partitions{}}, console: m.console, drivers: m.drivers}
	if err = target.carryOut(plan, r); err == nil {
		return nil
	}
	target.log(m.marker("INSTALL_ERR", m.Version, err.Error()))
	for _, role := range slices.Backward(product.Roles) {
		if role != product.RoleMedium {
			_ = unix.Unmount(target.dir(role), 0) // as far as it got
		}
	}
	if !errors.As(err, new(*install.Refusal)) {
		err = early.Wrap("failed", err)
	}
	return err
}
