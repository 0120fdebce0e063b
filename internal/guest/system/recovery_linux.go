package system

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/rules/install"
	"github.com/bootproof/bootproof/internal/rules/product"
)

const recoveryHelp = `status                  releases, entries and partitions
logs                    list the logs and the crash files
show PATH               print the end of one
policy                  print the policy
policy set KEY VALUE    change it, as in: policy set defaults.networking on
policy edit             type a whole new one
policy reset            go back to the default
safe-mode on|off        boot with subsystems off and the disks of virtual machines read-only
repair                  mend the pointers, the boot entries and the firmware's options
rollback                swap the current release and the previous one
reset-data              format the data partition
reboot, poweroff`

// recover needs nothing but the initramfs. cause is nil unless a boot has failed.
func (m *machine) recover(reason string, cause error) error {
	m.Mode = product.Recovery
	m.mountBootPartitions()
	var problems []error
	for _, role := range []product.Role{product.RoleData, product.RoleSystem} {
		if !strings.HasPrefix(reason, string(role)+"-") {
			problems = append(problems, m.mount(role, usualFlags(role)))
		}
	}
	// Without its journal, a data partition that will not mount may still give up its crash files.
	if device, err := m.device(product.RoleData, 0); err == nil && !isMounted(m.Data()) {
		_ = early.Mount(device, m.Data(), "ext4", unix.MS_RDONLY, "noload")
	}
	if cause != nil {
		m.keepReport(reason, cause)
	}
	m.mark("BOOT_SELECT", string(product.Recovery), reason)
	m.mark("RECOVERY_ENTERED")
	if err := errors.Join(append(problems, cause)...); err != nil {
		m.say("%v", err)
	}
	m.say("\n%s recovery. Type \"help\" for the commands.", m.Name)
	for {
		if err := m.obey(strings.Fields(m.ask("recovery> "))); err != nil {
			m.say("error: %v", err)
		}
	}
}

func (m *machine) obey(words []string) error {
	switch line := strings.Join(words, " "); {
	case line == "":
	case line == "status":
		m.say("%s", m.status())
		for _, d := range m.disks() {
			m.say("%s", d)
		}
	case line == "logs":
		m.listLogs()
	case len(words) == 2 && words[0] == "show":
		return m.show(words[1])
	case line == "policy":
		return m.show(m.Data() + m.PolicyPath())
	case len(words) > 1 && words[0] == "policy":
		return m.changePolicy(words[1], words[2:])
	case line == "safe-mode on" || line == "safe-mode off":
		return m.setSafeMode(words[1])
	case line == "repair" || line == "rollback":
		return m.repair(line == "rollback")
	case line == "reset-data":
		return m.resetData()
	case line == "reboot":
		return m.halt(unix.LINUX_REBOOT_CMD_RESTART)
	case line == "poweroff":
		return m.halt(unix.LINUX_REBOOT_CMD_POWER_OFF)
	default:
		m.say("%s", recoveryHelp)
	}
	return nil
}

func (m *machine) listLogs() {
	for _, dir := range []string{m.Data() + "/logs", m.Data() + "/crash", m.ownDir() + "/crash"} {
		_ = filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
			if err == nil && !info.IsDir() {
				m.say("%s %10s  %s", info.ModTime().UTC().Format("2006-01-02 15:04"), bytesize.Format(info.Size()), path)
			}
			return nil
		})
	}
}

func (m *machine) show(path string) error {
	const most = 64 << 10
	if !filepath.IsAbs(path) {
		path = filepath.Join(m.Data(), path)
	}
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return cmp.Or(err, errors.New(path+" is not a file"))
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	end := make([]byte, min(info.Size(), most))
	_, err = f.ReadAt(end, info.Size()-int64(len(end)))
	m.say("%s", strings.TrimRight(string(end), "\n"))
	return err
}

var errNoData = errors.New("the data partition cannot be written to")

// changePolicy saves only a policy that is right, and keeps the old one beside it.
func (m *machine) changePolicy(verb string, args []string) (err error) {
	path := m.Data() + m.PolicyPath()
	old, _ := os.ReadFile(path) // there may be none
	text := ""
	switch {
	case !isWritable(m.Data()):
		return errNoData
	case verb == "set" && len(args) >= 2:
		text, err = product.SetPolicy(string(old), args[0], strings.Join(args[1:], " "))
	case verb == "reset":
		text = m.Policy
	case verb == "edit":
		m.say("Type the policy, and then a line with only a full stop.")
		for line := m.ask("| "); line != "."; line = m.ask("| ") {
			text += line + "\n"
		}
		err = product.CheckPolicy(text)
	default:
		return errors.New("want policy set KEY VALUE, policy edit or policy reset")
	}
	if err == nil {
		err = writeText(path+".old", string(old))
	}
	if err == nil {
		err = writeText(path, text)
	}
	return m.done("policy", early.Wrap("the policy is unchanged", err))
}

func (m *machine) done(what string, err error) error {
	if err == nil {
		m.mark("RECOVERY_OK", what)
	}
	return err
}

func (m *machine) setSafeMode(state string) error {
	path := m.Data() + product.SafeMode
	switch {
	case !isWritable(m.Data()):
		return errNoData
	case state == "on":
		return m.done("safe-mode-on", writeText(path, ""))
	}
	return m.done("safe-mode-off", cmp.Or(os.RemoveAll(path), flush(path)))
}

// repair trusts an entry, then a pointer, and then the highest version, as long as that release is whole.
func (m *machine) repair(swap bool) error {
	if !isMounted(product.System) || !isWritable(product.ESP) || !isWritable(m.bootDir()) {
		return errors.New("that needs the system partition and writable boot partitions; install again, and keep the data partition")
	}
	var whole []release
	folders, _ := os.ReadDir(filepath.Join(product.System, product.Dir("")))
	for _, folder := range folders {
		r, err := installed(folder.Name())
		if err == nil {
			err = r.check()
		}
		if err != nil {
			m.say("release %s is passed over: %v", folder.Name(), err)
		} else {
			whole = append(whole, r)
		}
	}
	if whole == nil {
		return errors.New("no release is whole; install again, and keep the data partition")
	}
	best := func(mode product.Mode, pointer string) release {
		target, _ := os.Readlink(filepath.Join(product.System, pointer))
		for _, version := range []string{cmp.Or(m.entry(mode), &bls.Entry{}).Version, filepath.Base(target)} {
			if i := slices.IndexFunc(whole, func(r release) bool { return r.Version == version }); i >= 0 {
				return whole[i]
			}
		}
		return slices.MaxFunc(whole, func(a, b release) int { return bls.CompareVersions(a.Version, b.Version) })
	}
	current, previous, what := best(product.Normal, product.Current), best(product.Fallback, product.Previous), "repair"
	if swap {
		if current, previous, what = previous, current, "rollback"; current.Version == previous.Version {
			return errors.New("there is no other release")
		}
	}
	if err := m.restore(current, previous); err != nil {
		return err
	}
	if swap {
		m.mark("ROLLBACK", previous.Version, current.Version, "manual")
	}
	return m.done(what, m.register())
}

func (m *machine) resetData() error {
	p := m.await(0, func(p *install.Part) bool { return p.UUID == m.Partitions[product.RoleData] })
	if p == nil {
		return errors.New("the data partition is on no disk; install again")
	}
	m.say("This erases %s, with its crash files and the disks of any virtual machines on it.", p.Name)
	if !m.confirm("erase " + p.Name) {
		return errDeclined
	}
	if isMounted(m.Data()) {
		if err := unix.Unmount(m.Data(), 0); err != nil {
			return err
		}
	}
	image, err := m.planFilesystem(install.Step{Role: product.RoleData, Part: p}, release{})
	if err == nil {
		err = kernelDevices.writeImage(p.Name, 0, image)
	}
	if err == nil {
		err = m.mount(product.RoleData, 0)
	}
	return m.done("reset-data", err)
}
