package specs

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// MaxNICs is how many nic blocks a machine can have. They are functions of one slot on the PCI bus.
const MaxNICs = 7

// A LAN is a top-level network block: a switch that leads nowhere else. Each run of a test has one of its own.
type LAN struct {
	Block
	Subnet netip.Prefix
	// Server is the address at which the switch answers DHCP and names.
	Server netip.Addr
	// NoDHCP leaves it to the machines to set their addresses, or to serve them.
	NoDHCP bool
}

// A NIC is a machine's card on a [LAN].
type NIC struct {
	Network *LAN
	Address netip.Addr
	MAC     net.HardwareAddr
}

// A lanMember is a card, with its machine and the block that describes it.
type lanMember struct {
	*NIC
	machine *Machine
	block   *body
}

// provisionerAddress returns the address that the machine's provisioner asks for on this card's network. It is zero if there is none.
func (m lanMember) provisionerAddress() netip.Addr {
	if !m.netboots() {
		return netip.Addr{}
	}
	return m.machine.Netboot.provisioner.server.Address
}

func (m lanMember) netboots() bool { return m.machine.Netboot != nil && m.machine.NICs[0] == m.NIC }

var asSubnet = parsed(func(s string) (netip.Prefix, error) {
	const widest, narrowest = 8, 30
	subnet, err := netip.ParsePrefix(s)
	switch {
	case err != nil || !subnet.Addr().Is4():
		return subnet, fmt.Errorf(`%q is not an IPv4 subnet, like "192.168.50.0/24"`, s)
	case subnet.Bits() < widest || subnet.Bits() > narrowest:
		return subnet, fmt.Errorf("%q must have a prefix from /%d to /%d", s, widest, narrowest)
	case subnet != subnet.Masked():
		return subnet, fmt.Errorf("%q is the address of a host; did you mean %q?", s, subnet.Masked())
	case !subnet.Addr().IsGlobalUnicast() || subnet.Addr().As4()[0] == 0:
		return subnet, fmt.Errorf(`machines cannot have addresses in %q; try "192.168.50.0/24"`, s)
	}
	return subnet, nil
})

func declareLAN(b *body) declaration {
	lan := &LAN{Block: b.Block}
	b.l.later(func() { lan.giveAddresses(b) }) // ahead of the checks that read them
	return declaration{model: lan, decode: func() {
		lan.Subnet = need(b, "subnet", asSubnet)
		lan.NoDHCP = !get(b, "dhcp", asBool, true)
	}}
}

// lastAddress returns the subnet's broadcast address.
func lastAddress(subnet netip.Prefix) netip.Addr {
	last := subnet.Addr().As4()
	for i, mask := range net.CIDRMask(subnet.Bits(), subnet.Addr().BitLen()) {
		last[i] |= ^mask
	}
	return netip.AddrFrom4(last)
}

func (lan *LAN) hasHost(address netip.Addr) bool {
	return lan.Subnet.Contains(address) && address != lan.Subnet.Addr() && address != lastAddress(lan.Subnet)
}

// giveAddresses gives the switch the last free address, and each card that names none the first.
func (lan *LAN) giveAddresses(b *body) {
	if !lan.Subnet.IsValid() || b.failed("subnet") {
		return
	}
	members := slices.DeleteFunc(slices.Clone(b.l.lanMembers), func(m lanMember) bool { return m.Network != lan })
	taken := map[netip.Addr]bool{}
	for _, m := range members {
		taken[m.Address], taken[m.provisionerAddress()] = true, true
	}
	lan.Server = lastAddress(lan.Subnet).Prev()
	for taken[lan.Server] {
		lan.Server = lan.Server.Prev()
	}
	taken[lan.Server] = true

	next := lan.Subnet.Addr().Next()
	for i, m := range members {
		for taken[next] {
			next = next.Next()
		}
		if !lan.hasHost(lan.Server) || !m.Address.IsValid() && !lan.hasHost(next) {
			b.fail("subnet", "%s is too small for %d cards and the switch", lan.Subnet, len(members))
			return
		}
		m.Address = cmp.Or(m.Address, next)
		taken[m.Address] = true
		if m.MAC == nil {
			m.MAC = append(net.HardwareAddr{0x52, 0x54}, m.Address.AsSlice()...)
		}
		lan.checkMember(m, members[:i])
		if m.netboots() {
			lan.placeNetboot(m, members)
		}
	}
}

// checkMember refuses a card that has no place on the network, or the place of an earlier one.
func (lan *LAN) checkMember(m lanMember, earlier []lanMember) {
	if !lan.hasHost(m.Address) {
		m.block.fail("address", "%s is not the address of a host in %s, the subnet of %s", m.Address, lan.Subnet, lan.Address())
	}
	for _, other := range earlier {
		switch owner := other.machine.Address(); {
		case other.Address == m.Address:
			m.block.fail("address", "%s has %s already, on %s", owner, m.Address, lan.Address())
		case slices.Equal(other.MAC, m.MAC):
			m.block.fail("mac", "%s has %s already, on %s", owner, m.MAC, lan.Address())
		case other.machine != m.machine && strings.EqualFold(other.machine.Hostname, m.machine.Hostname):
			m.block.failBlock("%s has the name %q already, on %s; give one of them another hostname", owner, m.machine.Hostname, lan.Address())
		}
	}
}

// placeNetboot has a machine netboot by its first card.
func (lan *LAN) placeNetboot(m lanMember, members []lanMember) {
	n := m.machine.Netboot
	n.Address, n.MAC = m.Address, m.MAC
	n.identity.Address, n.identity.MAC = m.Address, m.MAC

	if lan.NoDHCP {
		m.block.fail("network", "the machine has a provisioner, which needs DHCP, and %s has dhcp = false", lan.Address())
	}
	wanted := m.provisionerAddress()
	isTaken := slices.ContainsFunc(members, func(other lanMember) bool { return other.machine != m.machine && other.Address == wanted })
	if wanted.IsValid() && (isTaken || !lan.hasHost(wanted)) {
		m.block.failBlock("the address of %s, %s, must be a free one in %s", n.provisioner.Address(), wanted, lan.Subnet)
	}
}

// decodeNICs reads the nic blocks of a machine whose network and netboot have been read.
func (m *Machine) decodeNICs(b *body) {
	m.Hostname = get(b, "hostname", asLine, m.Name)
	for _, child := range b.children(unlabelled, "nic") {
		child.read(m.decodeNIC)
	}
	if m.NICs == nil {
		return
	}
	if len(m.NICs) > MaxNICs {
		b.failBlock("a machine has at most %d nic blocks", MaxNICs)
	}
	if n := m.Netboot; n != nil {
		b.onlyWith(false, "no nic block; this machine netboots by its first nic, so put it there", "address", "mac")
		b.l.later(func() { n.Server = cmp.Or(n.provisioner.server.Address, m.NICs[0].Network.Server, n.Server) })
	}
}

// userSubnet is that of a machine's own network block.
var userSubnet = netip.MustParsePrefix("10.0.2.0/24")

func (m *Machine) decodeNIC(b *body) {
	nic := &NIC{
		Network: need(b, "network", refTo[*LAN](b, "network")),
		Address: get(b, "address", asIPv4, netip.Addr{}),
		MAC:     get(b, "mac", asMAC, nil),
	}
	lan, earlier := nic.Network, m.NICs
	if lan == nil {
		return
	}
	m.NICs = append(m.NICs, nic)
	b.l.lanMembers = append(b.l.lanMembers, lanMember{NIC: nic, machine: m, block: b})

	b.l.later(func() {
		if m.Network != nil && lan.Subnet.Overlaps(userSubnet) {
			b.fail("network", "the subnet of %s overlaps %s, which the machine's network block has", lan.Address(), userSubnet)
		}
		for _, other := range earlier {
			if other.Network != lan && other.Network.Subnet.Overlaps(lan.Subnet) {
				b.fail("network", "the subnet of %s overlaps that of %s, which the machine is on too", lan.Address(), other.Network.Address())
			}
		}
	})
}
