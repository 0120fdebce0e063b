package bootenv

import (
	"fmt"
	"maps"
	"slices"

	"github.com/bootproof/bootproof/internal/suggest"
)

// A Value is a param's, as encoding/json decodes it. So a number is a float64, as on a real server.
type Value = any

// Params are values by name.
type Params = map[string]Value

// A Library is all that BootEnvs can refer to.
type Library struct {
	BootEnvs  map[string]*BootEnv
	Templates map[string]Template
	// Defaults are those of the params that have one.
	Defaults Params
	Profiles map[string]Profile
}

// A Template is shared. Origin is its file, for messages.
type Template struct{ Contents, Origin, StartDelimiter, EndDelimiter string }

// A Profile is a set of params, and more profiles that come after it.
type Profile struct {
	Params   Params
	Profiles []string
}

// The BootEnvs that every library has, and the profile that every machine has.
const (
	Local  = "local"
	Ignore = "ignore"
	Global = "global"
)

// Script is the file that iPXE is sent to.
const Script = "default.ipxe"

// NewLibrary returns one with Local and Ignore. Their loaders exit with an error, or UEFI would not go on to the disk.
func NewLibrary() *Library {
	const pxelinux = "DEFAULT local\nLABEL local\n  {{.Param \"pxelinux-local-boot\"}}\n"
	local := &BootEnv{Name: Local, OS: OS{Name: Local}, Templates: []TemplateInfo{
		{Name: "pxelinux", Path: "pxelinux.cfg/{{.Machine.HexAddress}}", Contents: pxelinux},
		{Name: "ipxe", Path: "{{.Machine.Address}}.ipxe", Contents: "#!ipxe\nexit\n"},
		{Name: "grub", Path: "grub/{{.Machine.Address}}.cfg", Contents: "exit 1\n"},
	}}
	ignore := &BootEnv{Name: Ignore, OS: OS{Name: Ignore}, OnlyUnknown: true, Templates: []TemplateInfo{
		{Name: "pxelinux", Path: "pxelinux.cfg/default", Contents: pxelinux},
		{Name: "ipxe", Path: Script, Contents: "#!ipxe\nset base {{.ProvisionerURL}}\nchain ${base}/${netX/mac}.ipxe || chain ${base}/${netX/ip}.ipxe ||\nexit 1\n"},
		{Name: "grub", Path: "grub/grub.cfg", Contents: "for id in $net_default_mac $net_default_ip; do\n" +
			"  if test -s (tftp)/grub/$id.cfg; then source (tftp)/grub/$id.cfg; break; fi\ndone\n"},
	}}
	return &Library{
		BootEnvs: map[string]*BootEnv{Local: local, Ignore: ignore}, Templates: map[string]Template{},
		Defaults: Params{"pxelinux-local-boot": "LOCALBOOT 0"}, Profiles: map[string]Profile{Global: {}},
	}
}

// Find returns a BootEnv, or an error with a hint.
func (l *Library) Find(name string) (*BootEnv, error) {
	if e := l.BootEnvs[name]; e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("there is no BootEnv %q%s", name, suggest.Hint(name, slices.Sorted(maps.Keys(l.BootEnvs))))
}

// sources returns the sets of params that a machine has, the one that wins first. It may be nil.
func (l *Library) sources(m *Machine, global Params) (all []Params, err error) {
	seen := map[string]bool{}
	var add func(names ...string)
	add = func(names ...string) {
		for _, name := range names {
			p, ok := l.Profiles[name]
			if !ok {
				err = fmt.Errorf("there is no profile %q%s", name, suggest.Hint(name, slices.Sorted(maps.Keys(l.Profiles))))
			}
			if !seen[name] {
				seen[name], all = true, append(all, p.Params)
				add(p.Profiles...)
			}
		}
	}
	if m != nil {
		all = append(all, m.Params)
		add(m.Profiles...)
	}
	all = append(all, global)
	add(Global)
	return append(all, l.Defaults), err
}
