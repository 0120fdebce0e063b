package device

import (
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/bootproof/bootproof/internal/format/efivar"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/netboot"
	"github.com/bootproof/bootproof/internal/vm/vnet"
	"github.com/bootproof/bootproof/specs"
)

// Netboot is a provisioner in this process. It serves the machine's first [Card], or else a card of its own that leads nowhere else.
type Netboot struct {
	Address  netip.Addr       `json:"address"`
	Server   netip.Addr       `json:"server"`
	MAC      string           `json:"mac"`
	Platform bootenv.Platform `json:"platform,omitempty"`
	// Site is all that the provisioner serves, and Loader the path that firmware is told to fetch. They must be set before a power-on.
	Site   *vm.File `json:"-"`
	Loader string   `json:"loader,omitempty"`
}

func addNetboot(a *assembly, m *specs.Machine) error {
	if n := m.Netboot; n != nil {
		a.add(&Netboot{Address: n.Address, Server: n.Server, MAC: n.MAC.String(), Platform: m.Platform})
	}
	return nil
}

// Files implements [vm.FileHolder].
func (n *Netboot) Files() vm.Files { return vm.Files{"site": &n.Site} }

// Vet implements [vm.Vetted].
func (n *Netboot) Vet(v *vm.Vetting) {
	v.Require(isMAC(n.MAC) && n.Address.Is4() && n.Server.Is4(), "network")
	v.Require(slices.Contains([]bootenv.Platform{"", bootenv.BIOS, bootenv.AMD64UEFI, bootenv.ARM64UEFI}, n.Platform), "platform")
}

// netbootsFirst reports whether a machine netboots ahead of its drives, as it does unless a list of drives says otherwise.
func netbootsFirst(m *vm.Machine) bool {
	drives := orderOf(m).Drives
	return vm.Find[*Netboot](m) != nil && (len(drives) == 0 || drives[0] == specs.NetworkDrive)
}

// Attach implements [vm.Device].
func (n *Netboot) Attach(l *vm.Launch) error {
	if cardsOf(l.Machine) != nil {
		return nil // the first of them calls serveOn
	}
	port := &vnet.Port{Client: n.Address, Server: n.Server, PrefixLength: n.prefixLength()}
	if err := n.serveOn(port, l); err != nil {
		return err
	}
	return plugIn(l, port, 0, n.MAC)
}

// serveOn makes a port's server the provisioner, and sends the firmware there.
func (n *Netboot) serveOn(port *vnet.Port, l *vm.Launch) error {
	if n.Site == nil {
		return errors.New("the machine has no site to netboot from")
	}
	files, err := n.Site.Tree()
	if err != nil {
		return err
	}
	mac, err := net.ParseMAC(n.MAC)
	if err != nil {
		return err
	}
	if netbootsFirst(l.Machine) && !HasBIOS(l.Machine) && !l.Resuming() {
		if err := bootNextFromNetwork(l.Machine, mac); err != nil {
			return err
		}
	}
	addEntropy(l)

	service := &netboot.Service{Platform: n.Platform, Loader: n.Loader}
	service.Tree = files
	service.Heard = func(r netboot.Request) {
		switch {
		case l.Console == nil:
		case r.Partial:
			l.Console.Transfer(r.Path)
		default:
			l.Console.Request(r.Path, r.Found)
		}
	}
	port.Server, port.Service = n.Server, service
	return nil
}

// prefixLength is 24, or as much less as it takes for the network to hold both hosts.
func (n *Netboot) prefixLength() int {
	for bits := 24; ; bits-- {
		if prefix, _ := n.Server.Prefix(bits); prefix.Contains(n.Address) {
			return bits
		}
	}
}

// bootNextFromNetwork has UEFI try PXE over IPv4 ahead of its usual order. A boot index would
// also bring on IPv6 and HTTP Boot, each with a wait of a minute, before any drive had its turn.
func bootNextFromNetwork(m *vm.Machine, mac net.HardwareAddr) error {
	return changeNVRAM(m, func(store *efivar.Store) {
		if _, chosen := store.Get(efivar.BootNext); !chosen {
			number := store.AddBootOption(efivar.NetworkOption("Network", networkSlot, mac))
			store.Set(efivar.Variable{ID: efivar.BootNext, Attributes: efivar.Usual, Data: number})
		}
	})
}
