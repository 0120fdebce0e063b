package system

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/rules/product"
)

// Why an entry was started.
const (
	byDefault    = "default"
	byChoice     = "chosen"
	byFailures   = "boot-failures"
	byLostEntry  = "entry-missing"
	watchdogPath = "/dev/watchdog0"
)

// whyChosen goes by the state of the entry that would have come first.
func (m *machine) whyChosen() string {
	if m.Mode == product.Normal {
		return byDefault
	}
	if err := m.mount(m.Partitions.BootRole(), 0); err != nil {
		return byChoice
	}
	e := m.entry(product.Normal)
	if e == nil {
		return byLostEntry
	}
	if left, _ := e.Tries(); left == 0 {
		return byFailures
	}
	return byChoice
}

func failure(what string, err error) string {
	if errors.Is(err, errMissing) {
		return what + "-missing"
	}
	return what + "-unmountable"
}

// boot returns only if not even recovery can go on.
func (m *machine) boot() error {
	bootMarkers := m.mountBootPartitions()
	if err := m.mount(product.RoleData, 0); err != nil {
		return m.recover(failure("data", err), err)
	}
	if err := m.mount(product.RoleSystem, unix.MS_RDONLY); err != nil {
		return m.recover(failure("system", err), err)
	}
	if _, err := pointed(product.Current); err != nil {
		return m.recover("broken-pointer", err)
	}
	safe, err := m.safeMode()
	if errors.Is(err, product.ErrPolicyVersion) {
		return m.recover("policy-version", err)
	}
	m.furnishData()
	m.rotateLogs()
	reason := m.whyChosen()
	m.mark("BOOT_SELECT", string(m.Mode), reason)
	for _, marker := range bootMarkers {
		m.mark(marker)
	}
	if e := m.entry(product.Normal); reason == byFailures && e.Version != m.Version {
		m.mark("ROLLBACK", e.Version, m.Version, reason)
	}
	m.beginRecord(reason)
	if err != nil {
		m.mark("POLICY_VIOLATION", "parse", err.Error())
	}
	if safe != "" {
		m.mark("SAFE_MODE", safe)
	}
	// From here on a failure is the release's, and ends in a panic, which counts against it.
	if err := m.armWatchdog(); err != nil {
		return early.Wrap("start the watchdog", err)
	}
	return m.enter(safe != "")
}

// furnishData adds what a data partition lacks, but for a policy, whose loss must not go unseen.
func (m *machine) furnishData() {
	for _, dir := range product.DataDirs {
		_ = os.MkdirAll(filepath.Join(m.Data(), dir), 0o755) // a full partition must not stop the boot
	}
}

// safeMode returns why that is on, or "", and what is wrong with the policy.
func (m *machine) safeMode() (reason string, err error) {
	text, err := os.ReadFile(m.Data() + m.PolicyPath())
	if err == nil {
		err = product.CheckPolicy(string(text))
	}
	switch {
	case err != nil:
		return "policy", err
	case early.Exists(m.Data() + product.SafeMode):
		return "requested", nil
	case m.registryIsForeign():
		return "registry", nil
	}
	return "", nil
}

func (m *machine) registryIsForeign() bool {
	var registry struct{ Version int }
	text, err := os.ReadFile(m.Data() + product.Registry)
	return err == nil && (json.Unmarshal(text, &registry) != nil || registry.Version != 0)
}

// A record is a boot's, in the history.
type record struct {
	FormatVersion int          `json:"format_version"`
	Release       string       `json:"release"`
	Entry         product.Mode `json:"entry"`
	Reason        string       `json:"reason"`
	Ready         bool         `json:"ready"`
}

func (m *machine) recordPath(id string) string { return m.Data() + "/boot/history/" + id + ".json" }

func (m *machine) readRecord(id string) (r record, err error) {
	text, err := os.ReadFile(m.recordPath(id))
	if err == nil {
		err = json.Unmarshal(text, &r)
	}
	return r, err
}

func (m *machine) writeRecord(r record) error {
	text, _ := json.Marshal(r) // its types cannot fail
	return writeText(m.recordPath(bootID()), string(text)+"\n")
}

// beginRecord also keeps the log of a last boot that did not get ready.
func (m *machine) beginRecord(reason string) {
	last := attribute(m.Data(), "boot/current_boot_id")
	if r, err := m.readRecord(last); err == nil && !r.Ready {
		_ = os.Link(m.Data()+"/logs/boot/"+last+".log", m.Data()+"/crash/last-boot/"+last+".log") // if it is still there
	}
	err := m.writeRecord(record{FormatVersion: product.FormatVersion, Release: m.Version, Entry: m.Mode, Reason: reason})
	if err = cmp.Or(err, writeText(m.Data()+"/boot/current_boot_id", bootID()+"\n")); err != nil {
		m.say("the boot cannot be recorded: %v", err)
	}
}

// armWatchdog closes it without the word that would stop it. So no process has to survive for it to fire.
func (m *machine) armWatchdog() error {
	dog, err := os.OpenFile(watchdogPath, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer dog.Close()
	return unix.IoctlSetPointerInt(int(dog.Fd()), unix.WDIOC_SETTIMEOUT, m.ReadySeconds)
}

// enter runs the release's init, under an overlay in memory. In safe mode nothing can write to a virtual machine's disk.
func (m *machine) enter(safe bool) error {
	const lower, changes = "/lower", "/changes"
	vms := m.dir(product.RoleVMs)
	if err := m.mount(product.RoleVMs, 0); err != nil {
		m.mark("SAFE_MODE", failure("vms", err))
		safe = true
	}
	if safe {
		if err := cmp.Or(unix.Mount(vms, vms, "", unix.MS_BIND, ""), unix.Mount("", vms, "", unix.MS_BIND|unix.MS_REMOUNT|unix.MS_RDONLY, "")); err != nil {
			return early.Wrap("protect "+vms, err)
		}
	}
	if err := mountImage(filepath.Join(product.System, product.Dir(m.Version), product.Root), lower, "squashfs"); err != nil {
		return err
	}
	err := cmp.Or(early.Mount("changes", changes, "tmpfs", 0, "mode=755"), os.Mkdir(changes+"/upper", 0o755), os.Mkdir(changes+"/work", 0o755),
		early.Mount("overlay", early.NewRoot, "overlay", 0, "lowerdir="+lower+",upperdir="+changes+"/upper,workdir="+changes+"/work"))
	for _, dir := range []string{product.ESP, product.XBOOTLDR, product.System, m.Data()} {
		if isMounted(dir) && err == nil {
			err = early.Mount(dir, early.NewRoot+dir, "", unix.MS_MOVE, "")
		}
	}
	env := append(os.Environ(), m.Prefix()+"_VERSION="+m.Version)
	if safe && err == nil {
		env, err = append(env, m.Prefix()+"_SAFE_MODE=1"), os.WriteFile(early.NewRoot+"/etc/"+m.ID()+"-safe-mode", nil, 0o644)
	}
	if err == nil {
		err = early.SwitchRoot()
	}
	if err != nil {
		return early.Wrap("enter the release", err)
	}
	return early.Wrap("start /sbin/init", unix.Exec("/sbin/init", []string{"/sbin/init"}, env))
}

// ready marks the boot good: it gives the entry all its tries again, and makes a fall-back final.
func (m *machine) ready() error {
	if err := os.WriteFile(watchdogPath, []byte("V"), 0); err != nil && !errors.Is(err, unix.EBUSY) { // the system may have taken it over
		return early.Wrap("stop the watchdog", err)
	}
	r, err := m.readRecord(bootID())
	if r.Ready {
		return nil
	} else if err != nil {
		r = record{FormatVersion: product.FormatVersion, Release: m.Version, Entry: m.Mode, Reason: m.whyChosen()}
	}
	if isWritable(m.bootDir()) {
		if err := m.settle(r.Reason); err != nil {
			return err
		}
	}
	r.Ready = true
	if err := m.writeRecord(r); err != nil {
		m.say("the boot cannot be recorded: %v", err)
	}
	m.mark("READY")
	return nil
}

func (m *machine) settle(reason string) error {
	running, err := installed(m.Version)
	if err != nil {
		return err
	}
	other := func(pointer string) release {
		if r, err := pointed(pointer); err == nil {
			return r
		}
		return running
	}
	switch {
	case reason == byFailures:
		return m.activate(running, running)
	case reason == byChoice:
		return m.writeEntry(m.Mode, m.Release)
	case reason == byDefault && m.entry(product.Fallback) != nil && m.entry(product.Recovery) != nil:
		return m.activate(running, other(product.Previous))
	case reason == byDefault:
		err = m.restore(running, other(product.Previous))
	default:
		err = m.restore(other(product.Current), running)
	}
	if err == nil {
		m.mark("ENTRIES_REPAIRED")
	}
	return err
}

// keepReport writes the kernel's log to $BOOT, for a failure that may leave no other place.
func (m *machine) keepReport(reason string, cause error) {
	const kept = 10
	if !isWritable(m.bootDir()) {
		return
	}
	kernelLog := make([]byte, 256<<10)
	n, _ := unix.Klogctl(unix.SYSLOG_ACTION_READ_ALL, kernelLog)
	dir := m.ownDir() + "/crash"
	report := fmt.Sprintf("%s\n%v\n\n%s", m.marker("BOOT_SELECT", string(product.Recovery), reason), cause, kernelLog[:max(n, 0)])
	if err := cmp.Or(writeText(dir+"/"+bootID()+".log", report), writeText(dir+"/latest.txt", strings.SplitAfterN(report, "\n\n", 2)[0])); err != nil {
		m.say("the report cannot be kept: %v", err)
	}
	keepNewest(dir, kept)
}
