package device

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/qemu"
	"github.com/bootproof/bootproof/specs"
)

// A NIC is a network card on QEMU's own user network.
type NIC struct {
	// NAT lets it reach all that the host does. Otherwise it reaches nothing.
	NAT bool `json:"nat,omitempty"`
	// Forwards are not in a bundle, which may open no port.
	Forwards []specs.Forward `json:"-"`
	// Ports has the host's port of each forward, as of the last power-on.
	Ports map[string]int `json:"-"`
}

func addNIC(a *assembly, m *specs.Machine) error {
	if n := m.Network; n != nil {
		a.add(&NIC{NAT: n.Mode != specs.Isolated, Forwards: n.Forwards})
	}
	return nil
}

func addGuestNIC(a *assembly, g *specs.Guest) error {
	if g.Network {
		a.add(&NIC{NAT: true})
	}
	return nil
}

// Vet implements [vm.Vetted].
func (n *NIC) Vet(v *vm.Vetting) {
	if n.NAT && !v.AllowHost {
		n.NAT = false
		v.Differences = append(v.Differences, "the network: it reached all that its host did, and here reaches nothing without --allow-host")
	}
}

// Attach implements [vm.Device].
func (n *NIC) Attach(l *vm.Launch) error {
	backend := "user,id=net"
	if !n.NAT {
		backend += ",restrict=on"
	}
	for _, f := range n.Forwards {
		backend += fmt.Sprintf(",hostfwd=tcp:127.0.0.1:%d-:%d", f.Host, f.Guest)
	}
	l.Add("-netdev", backend, "-device", networkCard(l.Machine, 0))
	if BootIndex(l.Machine, specs.NetworkDrive) > 0 {
		addEntropy(l)
	}
	if n.Forwards != nil {
		l.OnStart(n.findPorts)
	}
	return nil
}

// backendID names what is behind a function of the network slot.
func backendID(function int) string {
	if function == 0 {
		return "net"
	}
	return fmt.Sprint("net", function)
}

// networkCard returns the options of the card that is a function of the network slot. A machine boots only from the first.
// The cards share one slot so that a guest finds them in the order of the spec.
func networkCard(m *vm.Machine, function int) string {
	card := fmt.Sprintf("virtio-net-pci,netdev=%s,addr=%#x", backendID(function), networkSlot)
	if function > 0 {
		return card + fmt.Sprintf(".%d,romfile=", function)
	}
	if len(vm.All[*NIC](m.Devices()))+len(cardsOf(m)) > 1 {
		card += ",multifunction=on"
	}
	card += bootIndexOption(m, specs.NetworkDrive)
	if HasBIOS(m) {
		return card
	}
	return card + ",romfile=" // only a BIOS needs the card's ROM
}

// addEntropy gives a machine that boots from its network card a random number generator.
// Newer UEFI starts no network stack without one, and only an amd64 processor has its own.
func addEntropy(l *vm.Launch) {
	if l.Arch == arch.ARM64 {
		l.Add("-device", fmt.Sprintf("virtio-rng-pci,addr=%#x", entropySlot))
	}
}

var forwardLine = regexp.MustCompile(`TCP\[HOST_FORWARD\] +\d+ +127\.0\.0\.1 +(\d+) +\S+ +(\d+)`)

// findPorts asks the human monitor, as only that tells which ports the system chose.
func (n *NIC) findPorts(ctx context.Context, process *qemu.Process) error {
	table, err := process.Ask(ctx, "info usernet")
	if err != nil {
		return err
	}
	var open []specs.Forward
	for _, match := range forwardLine.FindAllStringSubmatch(table, -1) {
		hostPort, _ := strconv.Atoi(match[1])
		guestPort, _ := strconv.Atoi(match[2])
		open = append(open, specs.Forward{Host: hostPort, Guest: guestPort})
	}

	// Several may lead to one port of the guest. Those with a fixed port on the host take theirs first.
	fixedFirst := slices.SortedStableFunc(slices.Values(n.Forwards), func(a, b specs.Forward) int { return b.Host - a.Host })
	n.Ports = map[string]int{}
	for _, f := range fixedFirst {
		i := slices.IndexFunc(open, func(o specs.Forward) bool { return o.Guest == f.Guest && (f.Host == 0 || o.Host == f.Host) })
		if i < 0 {
			return fmt.Errorf("QEMU forwards nothing to port %d", f.Guest)
		}
		n.Ports[f.Name] = open[i].Host
		open = slices.Delete(open, i, i+1)
	}
	return nil
}
