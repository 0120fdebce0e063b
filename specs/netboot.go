package specs

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

// Platform is a kind of firmware: "386-pcbios", "amd64-uefi" or "arm64-uefi".
type Platform = bootenv.Platform

// BIOS is the one platform that is not UEFI.
const BIOS = bootenv.BIOS

// A catalog is a spec's BootEnvs, from its blocks and its packs.
type catalog struct {
	library *bootenv.Library
	blocks  map[string]*bootEnvBlock
	dir     string
	warned  []string

	mu    sync.Mutex
	media map[string]*Media // by file
}

// A Provisioner is a server that machines boot from. A machine that names none gets the zero value.
type Provisioner struct {
	Block
	server  bootenv.Server
	unknown string
	isos    string
	files   *Tree
}

func declareProvisioner(b *body) declaration {
	p := &Provisioner{Block: b.Block}
	return declaration{model: p, decode: func() {
		p.server.Address, _ = lookup(b, "address", asIPv4)
		p.server.Hostname, _ = lookup(b, "hostname", asLine)
		p.server.Token, _ = lookup(b, "token", asLine)
		p.server.Params, _ = lookup(b, "params", asParams)
		p.server.Subnets = decodeSubnets(b)
		p.isos, _ = lookup(b, "isos", b.pathTo(aFolder))
		p.files, _ = lookup(b, "files", refTo[*Tree](b, "tree"))
		p.unknown = b.bootEnvName("unknown_bootenv", true)
	}}
}

// bootEnvName reads the name of a BootEnv, and checks it once all are known.
func (b *body) bootEnvName(attribute string, forUnknown bool) string {
	name, _ := lookup(b, attribute, asBootEnvName)
	b.l.later(func() {
		if name == "" {
			return
		}
		switch e, err := b.l.catalog.library.Find(name); {
		case err != nil && len(b.l.errors) == 0: // or it may be in a pack that could not be read
			b.fail(attribute, "%v", err)
		case err != nil:
		case e.OnlyUnknown && !forUnknown:
			b.fail(attribute, "%q is OnlyUnknown; a machine gets it by having known = false, and no bootenv", name)
		case !e.OnlyUnknown && forUnknown:
			b.fail(attribute, "%q is not OnlyUnknown", name)
		}
	})
	return name
}

var asIPv4 = parsed(func(s string) (netip.Addr, error) {
	a, err := netip.ParseAddr(s)
	if err != nil || !a.Is4() || !a.IsGlobalUnicast() && !a.IsLoopback() {
		return a, fmt.Errorf("%q is not the IPv4 address of a host", s)
	}
	return a, nil
})

var asMAC = parsed(func(s string) (net.HardwareAddr, error) {
	mac, err := net.ParseMAC(s)
	if err != nil || len(mac) != 6 || mac[0]&1 != 0 {
		return nil, fmt.Errorf("%q is not the MAC address of a device, like 52:54:00:12:34:56", s)
	}
	return mac, nil
})

// Netboot is a machine's place on a provisioner's network.
type Netboot struct {
	// BootEnv is empty for a machine that the provisioner does not know.
	BootEnv         string
	Address, Server netip.Addr
	MAC             net.HardwareAddr

	catalog     *catalog
	provisioner *Provisioner
	identity    bootenv.Machine
	reservation bootenv.BootFiles
}

// newNetboot gives the addresses that QEMU's own network has.
func (c *catalog) newNetboot(name, id string, a Arch) *Netboot {
	n := &Netboot{
		Address: netip.AddrFrom4([4]byte{10, 0, 2, 15}), Server: netip.AddrFrom4([4]byte{10, 0, 2, 2}), MAC: net.HardwareAddr{0x52, 0x54, 0, 0x12, 0x34, 0x56},
		catalog: c, provisioner: &Provisioner{},
	}
	n.identity = bootenv.Machine{Name: name, UUID: id, Arch: string(a), Address: n.Address, MAC: n.MAC}
	return n
}

// request is that of a machine that is not known.
func (n *Netboot) request(e *bootenv.BootEnv) bootenv.Request {
	r := bootenv.Request{Library: n.catalog.library, Server: n.provisioner.server, Env: e}
	r.Server.Address = n.Server
	return r
}

func (m *Machine) decodeNetboot(b *body) {
	platforms := []Platform{bootenv.AMD64UEFI, BIOS}
	if m.Arch == arch.ARM64 {
		platforms = []Platform{bootenv.ARM64UEFI}
	}
	m.Platform = get(b, "platform", oneOf(platforms...), platforms[0])
	if m.Platform == BIOS && (m.Firmware != nil || b.children(unlabelled, "nvram") != nil) {
		b.fail("platform", "a BIOS has no firmware or nvram block")
	}
	known := get(b, "known", asBool, true)
	netboots := b.has("bootenv") || !known || b.has("provisioner")
	b.onlyWith(netboots || b.mayBeMisspelt("bootenv"), "bootenv, or known = false", "address", "mac", "params", "profiles")
	b.onlyWith(netboots || b.mayBeMisspelt("bootenv") || b.children(unlabelled, "nic") != nil, "a nic, bootenv, or known = false", "hostname")
	b.onlyWith(known, "a known machine", "bootenv")
	var reservation bootenv.BootFiles
	b.readOptional("reservation", func(child *body) {
		reservation = decodeBootFiles(child)
		if !netboots && !b.mayBeMisspelt("bootenv") {
			child.failBlock("it applies only to a machine that netboots: one with a bootenv, or known = false")
		}
	})
	if !netboots {
		return
	}
	n := b.l.catalog.newNetboot(get(b, "hostname", asLine, m.Name), m.ID.String(), m.Arch)
	n.reservation = reservation
	n.BootEnv, n.provisioner = b.bootEnvName("bootenv", false), get(b, "provisioner", refTo[*Provisioner](b, "provisioner"), n.provisioner)
	n.Address, n.MAC = get(b, "address", asIPv4, n.Address), get(b, "mac", asMAC, n.MAC)
	n.identity.Address, n.identity.MAC, n.identity.Params, n.identity.Profiles = n.Address, n.MAC, get(b, "params", asParams, nil), list(b, "profiles", asLine)
	if m.Netboot = n; m.Network != nil {
		b.failBlock("a machine that netboots has no network block; give it a nic to put it on a network with others")
	}
	b.l.later(func() {
		// By default it has the second address of the machine's network.
		near := n.Address.As4()
		if near[3] = 2; n.Address.As4() == near {
			near[3] = 1
		}
		if n.Server = cmp.Or(n.provisioner.server.Address, netip.AddrFrom4(near)); n.Server == n.Address {
			b.fail("address", "its provisioner has that")
		}
		n.warnOfUnusedOverrides(b.l, known)
	})
}

// warnOfUnusedOverrides gives each warning once, as many machines may have one profile.
func (n *Netboot) warnOfUnusedOverrides(l *loader, known bool) {
	r := n.request(nil)
	if known {
		r.Machine = &n.identity
	}
	for _, warning := range r.UnusedOverrides() {
		if !slices.Contains(n.catalog.warned, warning) {
			n.catalog.warned = append(n.catalog.warned, warning)
			l.warn(nowhere, "%s", warning)
		}
	}
}

// A Site is what a provisioner serves for a machine in one BootEnv.
type Site struct {
	// Media is served at MediaDir, and Loaders at the root. Either may be nil.
	Media, Loaders *Media
	MediaDir       string

	machine *Machine
	// own is the request for the BootEnv that the machine boots, and others those for what is served beside it.
	own    bootenv.Request
	others []bootenv.Request
}

// A SiteFile is a file of a site that comes from a template.
type SiteFile = bootenv.File

// Site returns the machine's site in a BootEnv. An empty name means its own.
func (m *Machine) Site(name string) (*Site, error) {
	n := m.Netboot
	if n == nil {
		return nil, m.Wrap(errors.New("it does not netboot; give it a bootenv"))
	}
	name = cmp.Or(name, n.BootEnv)
	unknown, err := n.unknownBootEnv(name == "")
	if err != nil {
		return nil, m.Wrap(err)
	}
	s := &Site{machine: m}
	s.own, err = n.request(unknown).Customized()
	if err != nil {
		return nil, m.Wrap(err)
	}
	if name != "" {
		s.others = []bootenv.Request{s.own}
		s.own, err = n.knownRequest(name)
		if err != nil {
			return nil, m.Wrap(err)
		}
	}
	s.Media, s.MediaDir = n.catalog.mediaOf(s.own.Env, m.Arch, n.provisioner), s.own.Env.Dir(string(m.Arch))
	err = s.findLoaders()
	return s, m.Wrap(err)
}

// knownRequest is that of the machine itself, in a BootEnv as its params customize it.
func (n *Netboot) knownRequest(name string) (bootenv.Request, error) {
	e, err := n.catalog.library.Find(name)
	if err != nil {
		return bootenv.Request{}, err
	}
	r := n.request(e)
	r.Machine = &n.identity
	return r.Customized()
}

// unknownBootEnv looks in packs only for a machine that needs it: a known one is served well enough by "ignore".
func (n *Netboot) unknownBootEnv(needed bool) (*bootenv.BootEnv, error) {
	c := n.catalog
	var own, packed []string
	for _, name := range slices.Sorted(maps.Keys(c.library.BootEnvs)) {
		if e := c.library.BootEnvs[name]; e.OnlyUnknown && c.blocks[name] != nil {
			own = append(own, name)
		} else if e.OnlyUnknown && needed && name != bootenv.Ignore {
			packed = append(packed, name)
		}
	}
	if own == nil {
		own = packed
	}
	switch {
	case n.provisioner.unknown != "":
		return c.library.Find(n.provisioner.unknown)
	case len(own) == 1:
		return c.library.Find(own[0])
	case len(own) > 1 && needed:
		return nil, fmt.Errorf("%s are all OnlyUnknown; choose one with a provisioner's unknown_bootenv", strings.Join(own, ", "))
	}
	return c.library.Find(bootenv.Ignore)
}

// Artifacts returns what must be built before the site can be served.
func (s *Site) Artifacts() (all []Artifact) {
	for _, m := range []*Media{s.Media, s.Loaders} {
		if m != nil {
			all = append(all, m)
		}
	}
	return all
}

// Render returns the files of the templates, and the path of the loader. inMedia reports whether Media has a file.
// If it is nil, Media is taken to have its kernel if it needs no download.
func (s *Site) Render(inMedia func(name string) bool) (files []SiteFile, loader string, err error) {
	own := s.own
	if own.InMedia = inMedia; inMedia == nil && s.Media != nil && s.Media.local {
		own.InMedia = func(name string) bool { return slices.Contains(s.Media.Needs, name) }
	}
	var errs []error
	for _, r := range append([]bootenv.Request{own}, s.others...) {
		more, err := r.Render()
		files, errs = append(files, more...), append(errs, err)
	}
	if err = errors.Join(errs...); err == nil {
		err = bootenv.CheckOverlap(files)
	}
	if err == nil {
		files = append(files, s.entryPoints(files)...)
		loader, err = own.Loader(s.client())
	}
	if err != nil {
		prefix := s.machine.Wrap(errors.New("")).Error()
		return nil, "", errors.New(prefix + strings.ReplaceAll(err.Error(), "\n", "\n"+prefix))
	}
	return files, loader, nil
}

// entryPoints returns the files by which loaders find a machine's own, where the BootEnv for unknown machines has none.
func (s *Site) entryPoints(files []SiteFile) []SiteFile {
	r := s.own
	r.Env, r.Machine = bootenv.NewLibrary().BootEnvs[bootenv.Ignore], nil
	fallbacks, _ := r.Render() // it is built in, and needs only what has a default
	return slices.DeleteFunc(fallbacks, func(f SiteFile) bool { return bootenv.CheckOverlap(append(slices.Clip(files), f)) != nil })
}
