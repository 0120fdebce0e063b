package netboot

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/insomniacslk/dhcp/dhcpv4"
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
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

const (
	nic, tftpPort = 1, 69
	serverMAC     = "\x52\x55\x0a\x00\x02\x02"
	frameSize     = 1500 + header.EthernetMinimumSize
)

// A LAN is a network of one machine and its provisioner. It is all in this process, and leads nowhere else.
type LAN struct {
	Files
	Server, Client netip.Addr
	Platform       bootenv.Platform
	// Loader is the path that firmware is told to fetch.
	Loader string

	loaded atomic.Bool
}

// Attach serves the machine at the other end of a cable, until that ends. On the cable, each frame follows its length.
func (l *LAN) Attach(cable net.Conn) error {
	s := stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol, arp.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol, udp.NewProtocol},
	})
	card, address := channel.New(4096, frameSize, serverMAC), tcpip.AddrFrom4(l.Server.As4())
	err := errors.Join(asError(s.CreateNIC(nic, ethernet.New(card))),
		asError(s.AddProtocolAddress(nic, tcpip.ProtocolAddress{Protocol: ipv4.ProtocolNumber, AddressWithPrefix: address.WithPrefix()}, stack.AddressProperties{})))
	s.SetRouteTable([]tcpip.Route{{Destination: header.IPv4EmptySubnet, NIC: nic}})
	flows := &flowTable{flows: map[netip.AddrPort]*flow{}}
	if err == nil {
		err = l.listen(s, address, flows)
	}
	if err != nil {
		s.Destroy()
		return errors.Join(err, cable.Close())
	}
	go func() {
		defer s.Destroy()
		defer cable.Close()
		ctx, stop := context.WithCancel(context.Background())
		defer stop()
		go transmit(ctx, card, cable)
		receive(cable, card, flows)
		flows.end()
	}()
	return nil
}

func asError(err tcpip.Error) error {
	if err == nil {
		return nil
	}
	return errors.New(err.String())
}

// listen starts servers that end with the stack.
func (l *LAN) listen(s *stack.Stack, address tcpip.Address, flows *flowTable) error {
	files := Files{Tree: l.Tree, Heard: func(r Request) {
		// The start of the transfer is the one report that is sure to come before the loader runs.
		l.loaded.CompareAndSwap(false, r.Partial && r.Path == l.Loader)
		l.Heard(r)
	}}
	var queue waiter.Queue
	broadcast, failure := s.NewEndpoint(udp.ProtocolNumber, ipv4.ProtocolNumber, &queue)
	if failure != nil {
		return asError(failure)
	}
	broadcast.SocketOptions().SetBroadcast(true)
	web, webErr := gonet.ListenTCP(s, tcpip.FullAddress{Addr: address, Port: bootenv.FilePort}, ipv4.ProtocolNumber)
	tftp, tftpErr := gonet.DialUDP(s, &tcpip.FullAddress{Addr: address, Port: tftpPort}, nil, ipv4.ProtocolNumber)
	if err := errors.Join(webErr, tftpErr, asError(broadcast.Bind(tcpip.FullAddress{NIC: nic, Port: dhcpv4.ServerPort}))); err != nil {
		return err
	}
	go l.serveDHCP(gonet.NewUDPConn(&queue, broadcast), s)
	go func() { _ = files.serveWeb(ackedListener{web, flows.counterFor}) }()
	go func() {
		_ = files.ServeTFTP(tftp, func(client net.Addr) (net.Conn, error) {
			to := client.(*net.UDPAddr)
			return gonet.DialUDP(s, nil, &tcpip.FullAddress{Addr: tcpip.AddrFromSlice(to.IP), Port: uint16(to.Port)}, ipv4.ProtocolNumber)
		})
	}()
	return nil
}

func receive(cable io.ReadWriter, card *channel.Endpoint, flows *flowTable) {
	frames := bufio.NewReader(cable)
	const longest = 1 << 17
	for length := make([]byte, 4); ; {
		if _, err := io.ReadFull(frames, length); err != nil || be.Uint32(length) > longest {
			return
		}
		frame := make([]byte, be.Uint32(length))
		if _, err := io.ReadFull(frames, frame); err != nil {
			return
		}
		if isRouterSolicitation(frame) {
			_, _ = cable.Write(noRouter()) // the next read sees the cable's end
		}
		flows.observe(frame)
		packet := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithData(frame)})
		card.InjectInbound(0, packet) // the Ethernet layer finds the protocol
		packet.DecRef()
	}
}

func transmit(ctx context.Context, card *channel.Endpoint, cable io.Writer) {
	for packet := card.ReadContext(ctx); packet != nil; packet = card.ReadContext(ctx) {
		frame := be.AppendUint32(nil, uint32(packet.Size()))
		for _, part := range packet.AsSlices() {
			frame = append(frame, part...)
		}
		packet.DecRef()
		_, _ = cable.Write(frame) // receive sees the cable's end
	}
}
