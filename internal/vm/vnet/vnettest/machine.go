// Package vnettest puts a network stack at the machine's end of a cable, for tests that need no kernel.
package vnettest

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/link/ethernet"
	"gvisor.dev/gvisor/pkg/tcpip/network/arp"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"
)

// A Machine has an address, and takes at most 128 KiB of a connection that is not being read.
type Machine struct{ stack *stack.Stack }

// NewMachine returns a machine on a cable. Both end with the test.
func NewMachine(t *testing.T, cable net.Conn, address netip.Addr) *Machine {
	t.Helper()
	const nic, queueLength, frameSize = 1, 4096, 1500 + header.EthernetMinimumSize
	check := func(err tcpip.Error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	s := stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol, arp.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol, udp.NewProtocol},
	})
	card := channel.New(queueLength, frameSize, "\x52\x54"+tcpip.LinkAddress(address.AsSlice()))
	own := tcpip.ProtocolAddress{Protocol: ipv4.ProtocolNumber, AddressWithPrefix: tcpip.AddrFrom4(address.As4()).WithPrefix()}
	window := tcpip.TCPReceiveBufferSizeRangeOption{Min: 4 << 10, Default: 128 << 10, Max: 128 << 10}
	check(s.CreateNIC(nic, ethernet.New(card)))
	check(s.AddProtocolAddress(nic, own, stack.AddressProperties{}))
	check(s.SetTransportProtocolOption(tcp.ProtocolNumber, &window))
	s.SetRouteTable([]tcpip.Route{{Destination: header.IPv4EmptySubnet, NIC: nic}})

	go transmit(t.Context(), card, cable)
	go receive(cable, card)
	t.Cleanup(func() {
		_ = cable.Close() // the test may have done so
		s.Destroy()
	})
	return &Machine{stack: s}
}

// Dial connects by "tcp" or "udp" to an address like "10.0.2.2:80".
func (m *Machine) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	full := tcpip.FullAddress{Addr: tcpip.AddrFrom4(to.Addr().As4()), Port: to.Port()}
	if network == "udp" {
		return gonet.DialUDP(m.stack, nil, &full, ipv4.ProtocolNumber)
	}
	return gonet.DialContextTCP(ctx, m.stack, full, ipv4.ProtocolNumber)
}

// Listen opens a TCP port.
func (m *Machine) Listen(port uint16) (net.Listener, error) {
	return gonet.ListenTCP(m.stack, tcpip.FullAddress{Port: port}, ipv4.ProtocolNumber)
}

// WriteFrame puts a frame on a cable.
func WriteFrame(cable io.Writer, frame []byte) error {
	_, err := cable.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(frame))), frame...))
	return err
}

// ReadFrame takes the next frame from a cable.
func ReadFrame(cable io.Reader) ([]byte, error) {
	var length uint32
	if err := binary.Read(cable, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	frame := make([]byte, length)
	_, err := io.ReadFull(cable, frame)
	return frame, err
}

func transmit(ctx context.Context, card *channel.Endpoint, cable io.Writer) {
	for packet := card.ReadContext(ctx); packet != nil; packet = card.ReadContext(ctx) {
		_ = WriteFrame(cable, slices.Concat(packet.AsSlices()...)) // receive sees the cable's end
		packet.DecRef()
	}
}

func receive(cable io.Reader, card *channel.Endpoint) {
	for {
		frame, err := ReadFrame(cable)
		if err != nil {
			return
		}
		packet := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithData(frame)})
		card.InjectInbound(0, packet)
		packet.DecRef()
	}
}
