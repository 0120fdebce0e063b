package bootenv

import (
	"fmt"
	"net/netip"
	"path"
	"slices"
	"strings"
)

// The loaders of a BIOS that nothing chooses one for.
const (
	// PXELinux is for one with a plain PXE ROM.
	PXELinux = "lpxelinux.0"
	// IPXEForBIOS is for one that already runs iPXE, which may be a build without HTTP or Linux's image format.
	IPXEForBIOS = "ipxe.pxe"
)

var defaultLoaders = map[Platform]string{BIOS: PXELinux, AMD64UEFI: "ipxe.efi", ARM64UEFI: "ipxe-arm64.efi"}

// BootFiles are the loaders that a subnet or a reservation names, as paths from the root of the served tree.
type BootFiles map[Platform]string

// A Subnet has the loaders of the machines whose addresses are in its range.
type Subnet struct {
	Range     netip.Prefix
	BootFiles BootFiles
}

// A Client is a machine as DHCP sees it, whether or not the server knows it.
type Client struct {
	Platform Platform
	Address  netip.Addr
	// RunsIPXE is set if its network card's ROM is iPXE.
	RunsIPXE    bool
	Reservation BootFiles
}

// Loader returns the path, with no leading slash, of what a client's firmware is told to fetch.
func (r Request) Loader(c Client) (string, error) {
	name, err := r.chooseLoader(c)
	return path.Join("/", name)[1:], err
}

func (r Request) chooseLoader(c Client) (string, error) {
	if name := c.Reservation[c.Platform]; name != "" {
		return name, nil
	}
	if name := r.Server.subnetLoader(c); name != "" {
		return name, nil
	}
	if name := r.bootEnvLoader(c.Platform); name != "" {
		return name, nil
	}
	name, err := r.paramLoader(c.Platform)
	if name != "" || err != nil {
		return name, err
	}
	if c.Platform == BIOS && c.RunsIPXE && r.Env.hasIPXEScript() {
		return IPXEForBIOS, nil
	}
	return defaultLoaders[c.Platform], nil
}

// subnetLoader returns that of the narrowest subnet that holds the client and has one for its platform, or "".
func (s Server) subnetLoader(c Client) string {
	name, bits := "", -1
	for _, subnet := range s.Subnets {
		file := subnet.BootFiles[c.Platform]
		if file != "" && subnet.Range.Contains(c.Address) && subnet.Range.Bits() > bits {
			name, bits = file, subnet.Range.Bits()
		}
	}
	return name
}

// bootEnvLoader returns the loader that the BootEnv names, or "".
func (r Request) bootEnvLoader(p Platform) string {
	dir := r.Env.Dir(p.arch())
	if own := r.Env.Loaders[p]; own != "" {
		return path.Join(dir, own)
	}
	info, _ := r.Env.For(p.arch())
	if info.Loader != "" && r.InMedia != nil && r.InMedia(info.Loader) {
		return path.Join(dir, info.Loader)
	}
	return info.Loader
}

// paramLoader returns the loader that the param bootloaders names, or "".
func (r Request) paramLoader(p Platform) (string, error) {
	sources, err := r.sources(r.Machine, r.Server.Params)
	if err != nil {
		return "", err
	}
	for _, params := range sources {
		loaders, _ := params["bootloaders"].(Params)
		name, _ := loaders[string(p)].(string)
		if Leaves(name) {
			return "", fmt.Errorf("the loader %q of the param bootloaders leaves the tree", name)
		}
		if name != "" {
			return name, nil
		}
	}
	return "", nil
}

// hasIPXEScript reports whether iPXE would find anything to boot in the BootEnv.
func (e *BootEnv) hasIPXEScript() bool {
	return slices.ContainsFunc(e.Templates, func(t TemplateInfo) bool { return strings.HasSuffix(t.Path, ".ipxe") })
}
