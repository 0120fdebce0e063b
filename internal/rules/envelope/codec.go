package envelope

import (
	"encoding/base64"
	"errors"
	"strconv"
	"strings"
)

const (
	keyVersion    = "VMETTE_PROTO_VERSION"
	keyRootMode   = "VMETTE_ROOTFS_MODE"
	keyRootRO     = "VMETTE_ROOTFS_RO"
	keyRootType   = "VMETTE_ROOTFS_FSTYPE"
	keyScratch    = "VMETTE_SCRATCH_DEV"
	keyShares     = "VMETTE_SHARES"
	keyExec       = "VMETTE_EXEC_B64"
	keyEnv        = "VMETTE_ENV_B64"
	keySwitchRoot = "VMETTE_SWITCH_ROOT"
	keyNet        = "VMETTE_NET"
	keyCapture    = "VMETTE_CAPTURE"
	keyStrategy   = "VMETTE_STRATEGY"
	keyDisplay    = "VMETTE_DISPLAY"
	keyPort       = "VMETTE_GUEST_VSOCK_PORT"
	keyReadOnly   = "BOOTPROOF_READ_ONLY_SHARES"
)

// Encode returns the content of boot.env. No value in it needs an escape.
func (p *Params) Encode() ([]byte, error) {
	var out []byte
	put := func(key, value string) {
		if value != "" {
			out = append(out, key+"='"+value+"'\n"...)
		}
	}
	flag := map[bool]string{false: "0", true: "1"}
	put(keyVersion, Version)
	if p.Root.Filesystem == "" {
		put(keyRootMode, "share")
		put(keyRootRO, flag[p.Root.ReadOnly])
	} else {
		put(keyRootMode, "block")
		put(keyRootType, p.Root.Filesystem)
	}
	put(keyScratch, p.Scratch)
	put(keyShares, strings.Join(p.Shares, " "))
	put(keyExec, base64.StdEncoding.EncodeToString([]byte(p.Exec)))
	put(keyEnv, base64.StdEncoding.EncodeToString(exports(p.Env)))
	put(keySwitchRoot, flag[p.SwitchRoot])
	put(keyNet, flag[p.Net])
	put(keyCapture, flag[p.Capture])
	put(keyStrategy, string(p.Strategy))
	if p.Strategy == Agent {
		put(keyDisplay, p.Display.String())
	}
	if p.Strategy == Snapshot {
		put(keyPort, strconv.FormatUint(uint64(p.GuestPort), 10))
	}
	put(keyReadOnly, strings.Join(p.ReadOnlyShares, " "))
	return out, p.Check()
}

// Decode reads boot.env. It passes over keys that it does not know, and refuses another version before all else.
func Decode(data []byte) (*Params, error) {
	d := decoder{values: map[string]string{}}
	for line := range strings.Lines(string(data)) {
		if key, value, ok := strings.Cut(strings.TrimSpace(line), "="); ok && !strings.HasPrefix(key, "#") {
			if len(value) < 2 || value[0] != '\'' || strings.IndexByte(value[1:], '\'') != len(value)-2 {
				d.fail(key, "is not in single quotes")
			}
			d.values[key] = strings.Trim(value, "'")
		}
	}
	if version := d.need(keyVersion); version != Version && version != "" {
		return nil, errors.New("the envelope has version " + strconv.Quote(version) + ", and this guest knows only version " + Version)
	}
	p := &Params{
		Scratch: d.values[keyScratch], Shares: d.words(keyShares), ReadOnlyShares: d.words(keyReadOnly), Exec: d.text(keyExec),
		SwitchRoot: d.flag(keySwitchRoot), Net: d.flag(keyNet), Capture: d.flag(keyCapture), Strategy: Strategy(d.need(keyStrategy)),
	}
	switch d.need(keyRootMode) {
	case "share":
		p.Root.ReadOnly = d.flag(keyRootRO)
	case "block":
		p.Root.Filesystem = d.need(keyRootType)
	default:
		d.fail(keyRootMode, "is neither share nor block")
	}
	var ok bool
	if p.Env, ok = parseExports(d.text(keyEnv)); !ok {
		d.fail(keyEnv, "is not lines of export NAME='VALUE'")
	}
	if p.Strategy == Agent {
		p.Display, _ = ParseDisplay(d.need(keyDisplay)) // Check reports it
	}
	if p.Strategy == Snapshot {
		port, err := strconv.ParseUint(d.need(keyPort), 10, 32)
		if p.GuestPort = uint32(port); err != nil {
			d.fail(keyPort, "is not a port")
		}
	}
	if d.err != nil {
		return nil, d.err
	}
	return p, p.Check()
}

// A decoder keeps its first error.
type decoder struct {
	values map[string]string
	err    error
}

func (d *decoder) fail(key, what string) {
	if d.err == nil {
		d.err = errors.New("the envelope's " + key + " " + what)
	}
}

func (d *decoder) need(key string) string {
	if d.values[key] == "" {
		d.fail(key, "is missing")
	}
	return d.values[key]
}

func (d *decoder) flag(key string) bool {
	value, present := d.values[key]
	if present && value != "0" && value != "1" {
		d.fail(key, "is neither 0 nor 1")
	}
	return value == "1"
}

func (d *decoder) words(key string) []string {
	return append([]string(nil), strings.Fields(d.values[key])...)
}

// text refuses a value that is there and empty: a command that was lost must not become a shell.
func (d *decoder) text(key string) string {
	value, present := d.values[key]
	data, err := base64.StdEncoding.DecodeString(value)
	if err != nil || present && len(data) == 0 {
		d.fail(key, "is not the base64 of any text")
	}
	return string(data)
}
