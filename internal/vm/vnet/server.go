package vnet

import (
	"context"
	"errors"
	"net"
	"slices"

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

const (
	// nic is the id of the server's one card.
	nic       = 1
	serverMAC = "\x52\x55\x0a\x00\x02\x02"
	frameSize = 1500 + header.EthernetMinimumSize
	// queueLength is how many frames may wait for a machine that does not take them. More are dropped.
	queueLength = 4096
)

func (p *Port) startServer() error {
	p.stack = stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol, arp.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol, udp.NewProtocol},
	})
	p.card = channel.New(queueLength, frameSize, serverMAC)
	if err := p.stack.CreateNIC(nic, ethernet.New(p.card)); err != nil {
		return asError(err)
	}
	address := tcpip.ProtocolAddress{Protocol: ipv4.ProtocolNumber, AddressWithPrefix: tcpip.AddrFrom4(p.Server.As4()).WithPrefix()}
	if err := p.stack.AddProtocolAddress(nic, address, stack.AddressProperties{}); err != nil {
		return asError(err)
	}
	p.stack.SetRouteTable([]tcpip.Route{{Destination: header.IPv4EmptySubnet, NIC: nic}})

	if !p.NoDHCP {
		if err := p.listenForDHCP(); err != nil {
			return err
		}
	}
	if p.Names != nil {
		if err := p.listenForDNS(); err != nil {
			return err
		}
	}
	if p.Service == nil {
		return nil
	}
	return p.Service.Listen(p)
}

func asError(err tcpip.Error) error { return errors.New(err.String()) }

// ListenTCP opens a port of the server.
func (p *Port) ListenTCP(port uint16) (net.Listener, error) {
	return gonet.ListenTCP(p.stack, tcpip.FullAddress{Addr: tcpip.AddrFrom4(p.Server.As4()), Port: port}, ipv4.ProtocolNumber)
}

// ListenUDP opens a port of the server.
func (p *Port) ListenUDP(port uint16) (net.PacketConn, error) {
	return gonet.DialUDP(p.stack, &tcpip.FullAddress{Addr: tcpip.AddrFrom4(p.Server.As4()), Port: port}, nil, ipv4.ProtocolNumber)
}

// DialUDP returns a new socket of the server, for a client that one from [Port.ListenUDP] has heard of.
func (p *Port) DialUDP(client net.Addr) (net.Conn, error) {
	to := client.(*net.UDPAddr)
	return gonet.DialUDP(p.stack, nil, &tcpip.FullAddress{Addr: tcpip.AddrFromSlice(to.IP), Port: uint16(to.Port)}, ipv4.ProtocolNumber)
}

// Dial connects from the server to a TCP port of the machine. Any goroutine may call it.
func (p *Port) Dial(ctx context.Context, port uint16) (net.Conn, error) {
	if p.down.Load() {
		return nil, ErrLinkDown
	}
	machine := tcpip.FullAddress{Addr: tcpip.AddrFrom4(p.Client.As4()), Port: port}
	conn, err := gonet.DialContextTCP(ctx, p.stack, machine, ipv4.ProtocolNumber)
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// serve gives the server a frame from the machine.
func (p *Port) serve(frame []byte) {
	if isRouterSolicitation(frame) {
		p.send(noRouter())
	}
	if p.Service != nil {
		p.Service.Observe(frame)
	}
	packet := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithData(frame)})
	p.card.InjectInbound(0, packet) // the Ethernet layer finds the protocol
	packet.DecRef()
}

// transmit gives the machine the server's frames, until ctx ends.
func (p *Port) transmit(ctx context.Context) {
	for packet := p.card.ReadContext(ctx); packet != nil; packet = p.card.ReadContext(ctx) {
		frame := slices.Concat(packet.AsSlices()...)
		packet.DecRef()
		p.send(frame)
	}
}
