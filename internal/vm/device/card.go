package device

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/qemu"
	"github.com/bootproof/bootproof/internal/vm/vnet"
	"github.com/bootproof/bootproof/specs"
)

// A Card is a network card whose cable leads to a switch in this process. A nic block describes one.
type Card struct {
	// Network is the switch's name, and Host the machine's name there.
	Network string `json:"network"`
	Host    string `json:"host"`
	// Address is the card's, with the length of its subnet. Server is the switch's own.
	Address netip.Prefix `json:"address"`
	Server  netip.Addr   `json:"server"`
	MAC     string       `json:"mac"`
	NoDHCP  bool         `json:"no_dhcp,omitempty"`
	// Down is set while the cable is pulled out. That lasts from one power-on to the next.
	Down bool `json:"down,omitempty"`

	// port is that of the last run.
	port *vnet.Port
}

func addCards(a *assembly, m *specs.Machine) error {
	for _, nic := range m.NICs {
		lan := nic.Network
		a.add(&Card{
			Network: lan.Name,
			Host:    m.Hostname,
			Address: netip.PrefixFrom(nic.Address, lan.Subnet.Bits()),
			Server:  lan.Server,
			MAC:     nic.MAC.String(),
			NoDHCP:  lan.NoDHCP,
		})
	}
	return nil
}

func cardsOf(m *vm.Machine) []*Card { return vm.All[*Card](m.Devices()) }

// Vet implements [vm.Vetted].
func (c *Card) Vet(v *vm.Vetting) {
	v.Require(isMAC(c.MAC) && c.Address.IsValid() && c.Address.Addr().Is4() && c.Server.Is4(), "nic")
}

func isMAC(text string) bool {
	const macSize = 6
	mac, _ := net.ParseMAC(text)
	return len(mac) == macSize
}

// function returns the card's place in the network slot. A card on QEMU's own network comes first.
func (c *Card) function(m *vm.Machine) int {
	return len(vm.All[*NIC](m.Devices())) + slices.Index(cardsOf(m), c)
}

// Introduce makes a machine's names known on its networks, ahead of its first power-on.
func Introduce(m *vm.Machine) {
	for _, c := range cardsOf(m) {
		m.Networks.Switch(c.Network).Name(c.Host, c.Address.Addr())
	}
}

// Attach implements [vm.Device].
func (c *Card) Attach(l *vm.Launch) error {
	m, function := l.Machine, c.function(l.Machine)
	Introduce(m)
	port := c.newPort(m)
	if provisioner := vm.Find[*Netboot](m); provisioner != nil && function == 0 {
		if err := provisioner.serveOn(port, l); err != nil {
			return err
		}
	} else if function == 0 && BootIndex(m, specs.NetworkDrive) > 0 {
		addEntropy(l)
	}
	c.port = port
	if c.Down {
		port.SetLink(false)
		l.OnStart(func(ctx context.Context, process *qemu.Process) error { return c.tellGuest(ctx, m, process) })
	}
	return plugIn(l, port, function, c.MAC)
}

func (c *Card) newPort(m *vm.Machine) *vnet.Port {
	own := m.Networks.Switch(c.Network)
	port := &vnet.Port{
		Client:       c.Address.Addr(),
		Server:       c.Server,
		PrefixLength: c.Address.Bits(),
		Hostname:     c.Host,
		NoDHCP:       c.NoDHCP,
		Switch:       own,
		Names:        []*vnet.Switch{own},
	}
	for _, other := range cardsOf(m) {
		if s := m.Networks.Switch(other.Network); !slices.Contains(port.Names, s) {
			port.Names = append(port.Names, s)
		}
	}
	return port
}

// plugIn adds a card to a run, as a function of the network slot, with a cable to a port.
func plugIn(l *vm.Launch, port *vnet.Port, function int, address string) error {
	mac, err := net.ParseMAC(address)
	if err != nil {
		return err
	}
	cable, theirs, err := qemu.Connection()
	if err != nil {
		return err
	}
	l.Add("-netdev", fmt.Sprintf("socket,id=%s,fd=%d", backendID(function), l.Give(theirs)))
	l.Add("-device", networkCard(l.Machine, function)+",mac="+mac.String())
	if err := port.Attach(cable); err != nil {
		return err
	}
	l.OnStop(port.Close)
	return nil
}

// SetLink puts in or pulls out a machine's cables to a network, whether the power is on or off. An empty name means all its networks.
func SetLink(ctx context.Context, m *vm.Machine, network string, up bool) error {
	var known []string
	for _, c := range cardsOf(m) {
		known = append(known, c.Network)
	}
	switch {
	case known == nil:
		return fmt.Errorf("machine.%s has no nic block, and so no link to change", m.Name)
	case network != "" && !slices.Contains(known, network):
		return fmt.Errorf("machine.%s has no nic on a network %q%s", m.Name, network, suggest.Hint(network, known))
	}
	for _, c := range cardsOf(m) {
		if network != "" && c.Network != network {
			continue
		}
		c.Down = !up
		if !m.Running() {
			continue
		}
		c.port.SetLink(up)
		if err := c.tellGuest(ctx, m, m.Process()); err != nil {
			return &vm.QEMUError{Err: fmt.Errorf("the link to network.%s: %w", c.Network, err)}
		}
	}
	return nil
}

// tellGuest has the card show whether it has a carrier.
func (c *Card) tellGuest(ctx context.Context, m *vm.Machine, process *qemu.Process) error {
	state := "on"
	if c.Down {
		state = "off"
	}
	return process.Do(ctx, fmt.Sprintf("set_link %s %s", backendID(c.function(m)), state))
}

// Dialer implements [Reachable]. It uses the first of the machine's cards whose link is up.
func (*Card) Dialer(m *vm.Machine) func(ctx context.Context, port int) (net.Conn, error) {
	var ports []*vnet.Port
	for _, c := range cardsOf(m) {
		ports = append(ports, c.port)
	}
	return func(ctx context.Context, number int) (conn net.Conn, err error) {
		for _, port := range ports {
			conn, err = port.Dial(ctx, uint16(number))
			if !errors.Is(err, vnet.ErrLinkDown) {
				break
			}
		}
		return conn, err
	}
}
