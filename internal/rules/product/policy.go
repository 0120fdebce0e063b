package product

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// DefaultPolicy is for a release that gives none.
const DefaultPolicy = `version = 0

[defaults]
networking = "off"
present_on_boot = false
autoboot_vms = true

[limits]
cpu_percent = 80
mem_mib = 12288

[logging]
level = "info"
persist = true
`

// A policy is the schema. What is absent is the system's own to decide.
type policy struct {
	Version  *int `toml:"version"`
	Defaults struct {
		Networking    string `toml:"networking"`
		PresentOnBoot bool   `toml:"present_on_boot"`
		AutobootVMs   bool   `toml:"autoboot_vms"`
	} `toml:"defaults"`
	Limits struct {
		CPUPercent *int `toml:"cpu_percent"`
		MemMiB     uint `toml:"mem_mib"`
	} `toml:"limits"`
	Logging struct {
		Level   string `toml:"level"`
		Persist bool   `toml:"persist"`
	} `toml:"logging"`
	Linux   subsystem `toml:"linux"`
	Windows subsystem `toml:"windows"`
}

type subsystem struct {
	Enabled       bool   `toml:"enabled"`
	VMID          string `toml:"vm_id"`
	Autoboot      bool   `toml:"autoboot"`
	PresentOnBoot bool   `toml:"present_on_boot"`
	Networking    string `toml:"networking"`
	Limits        struct {
		CPUs   uint `toml:"cpus"`
		MemMiB uint `toml:"mem_mib"`
	} `toml:"limits"`
	Storage struct {
		RootDisk     string `toml:"root_disk"`
		Disk         string `toml:"disk"`
		OVMFVars     string `toml:"ovmf_vars"`
		VTPMStateDir string `toml:"vtpm_state_dir"`
	} `toml:"storage"`
	Devices struct {
		Input bool   `toml:"input"`
		GPU   string `toml:"gpu"`
		VTPM  *bool  `toml:"vtpm"`
	} `toml:"devices"`
}

// ErrPolicyVersion means that a policy is for another schema, which not even safe mode may ignore.
var ErrPolicyVersion = errors.New("its version is not 0")

// CheckPolicy reports the first thing that is wrong with a policy.
func CheckPolicy(text string) error {
	var p policy
	err := toml.NewDecoder(strings.NewReader(strings.TrimPrefix(text, "\ufeff"))).DisallowUnknownFields().Decode(&p)
	if p.Version != nil && *p.Version != 0 {
		return ErrPolicyVersion
	}
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		return fmt.Errorf("line %d: unknown key %s", line, strings.Join(unknown.Errors[0].Key(), "."))
	} else if malformed, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := malformed.Position()
		return fmt.Errorf("line %d: %s", line, strings.TrimPrefix(err.Error(), "toml: "))
	}
	wrong := func(broken bool, message string) {
		if broken && err == nil {
			err = errors.New(message)
		}
	}
	oneOf := func(key, value string, choices ...string) {
		wrong(value != "" && !slices.Contains(choices, value), fmt.Sprintf("%s is %q, not one of %s", key, value, strings.Join(choices, ", ")))
	}
	wrong(p.Version == nil, "it has no version")
	oneOf("defaults.networking", p.Defaults.Networking, "off", "on")
	oneOf("logging.level", p.Logging.Level, "error", "warn", "info", "debug", "trace")
	wrong(p.Limits.CPUPercent != nil && (*p.Limits.CPUPercent < 1 || *p.Limits.CPUPercent > 100), "limits.cpu_percent is not from 1 to 100")
	for i, s := range []subsystem{p.Linux, p.Windows} {
		name := []string{"linux", "windows"}[i]
		oneOf(name+".networking", s.Networking, "off", "on", "provisioning_only")
		oneOf(name+".devices.gpu", s.Devices.GPU, "virtio", "none")
		for _, file := range []string{s.Storage.RootDisk, s.Storage.Disk, s.Storage.OVMFVars, s.Storage.VTPMStateDir} {
			wrong(file != "" && (!filepath.IsLocal(file) || slices.Contains(strings.Split(file, "/"), "..")),
				fmt.Sprintf("%s.storage has %q, which is not a path within the data folder", name, file))
		}
	}
	wrong(p.Windows.Enabled && p.Windows.Devices.VTPM != nil && !*p.Windows.Devices.VTPM, "windows needs devices.vtpm")
	return err
}

// SetPolicy returns a policy with a key, such as defaults.networking, set. The rest keeps its layout and comments.
func SetPolicy(text, key, value string) (string, error) {
	if value != "true" && value != "false" && strings.Trim(value, "0123456789") != "" && !strings.HasPrefix(value, `"`) {
		value = fmt.Sprintf("%q", value)
	}
	dot := strings.LastIndexByte(key, '.')
	table, setting := key[:max(dot, 0)], key[dot+1:]+" = "+value
	lines, start, current := strings.Split(strings.TrimRight(text, "\r\n"), "\n"), -1, ""
	if table == "" {
		start = 0
	}
	at := slices.IndexFunc(lines, func(line string) bool {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(line); strings.HasPrefix(line, "[") {
			current = strings.Trim(line, "[] \t")
		}
		name, _, isSetting := strings.Cut(line, "=")
		return current == table && isSetting && strings.TrimSpace(name) == key[dot+1:]
	})
	if i := slices.IndexFunc(lines, func(line string) bool { return strings.HasPrefix(strings.TrimSpace(line), "["+table+"]") }); i >= 0 {
		start = i + 1
	}
	switch {
	case at >= 0:
		lines[at] = setting
	case start >= 0:
		lines = slices.Insert(lines, start, setting)
	default:
		lines = append(lines, "", "["+table+"]", setting)
	}
	text = strings.Join(lines, "\n") + "\n"
	return text, CheckPolicy(text)
}
