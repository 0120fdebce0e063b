package vnet

import (
	"net"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/rfc1035label"
	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"
	"gvisor.dev/gvisor/pkg/waiter"
)

const leaseTime = 24 * time.Hour

func (p *Port) listenForDHCP() error {
	var queue waiter.Queue
	socket, err := p.stack.NewEndpoint(udp.ProtocolNumber, ipv4.ProtocolNumber, &queue)
	if err != nil {
		return asError(err)
	}
	socket.SocketOptions().SetBroadcast(true)
	if err := socket.Bind(tcpip.FullAddress{NIC: nic, Port: dhcpv4.ServerPort}); err != nil {
		return asError(err)
	}
	go p.serveDHCP(gonet.NewUDPConn(&queue, socket))
	return nil
}

// serveDHCP answers requests until conn is closed. It sends to the client's MAC address, as that may not answer ARP yet.
func (p *Port) serveDHCP(conn net.PacketConn) {
	buf := make([]byte, 2048)
	for {
		n, _, err := conn.ReadFrom(buf)
		if err != nil {
			return
		}
		request, err := dhcpv4.FromBytes(buf[:n])
		if err != nil {
			continue
		}
		reply := p.replyTo(request)
		if reply == nil {
			continue
		}
		// If a reply is lost, the client asks again.
		if isSet(request.GatewayIPAddr) {
			_, _ = conn.WriteTo(reply.ToBytes(), &net.UDPAddr{IP: request.GatewayIPAddr, Port: dhcpv4.ServerPort})
			continue
		}
		ip, mac := destination(request, reply)
		_ = p.stack.WritePacketToRemote(nic, mac, header.IPv4ProtocolNumber, buffer.MakeWithData(p.datagram(ip, reply.ToBytes())))
	}
}

func isSet(ip net.IP) bool { return ip != nil && !ip.IsUnspecified() }

// destination returns where a reply goes that passes no relay, by section 4.1 of RFC 2131.
func destination(request, reply *dhcpv4.DHCPv4) (net.IP, tcpip.LinkAddress) {
	mac := tcpip.LinkAddress(request.ClientHWAddr)
	switch {
	case reply.MessageType() == dhcpv4.MessageTypeNak || !header.IsValidUnicastEthernetAddress(mac):
	case isSet(request.ClientIPAddr):
		return request.ClientIPAddr, mac
	case !request.IsBroadcast() && isSet(reply.YourIPAddr):
		return reply.YourIPAddr, mac
	}
	return net.IPv4bcast, header.EthernetBroadcastAddress
}

// datagram puts the headers of IP and UDP before a message to a client. UDP's checksum is optional, and left out.
func (p *Port) datagram(to net.IP, message []byte) []byte {
	const hops = 64
	data := append(make([]byte, header.IPv4MinimumSize+header.UDPMinimumSize), message...)
	ip := header.IPv4(data)
	ip.Encode(&header.IPv4Fields{
		TotalLength: uint16(len(data)),
		TTL:         hops,
		Protocol:    uint8(header.UDPProtocolNumber),
		SrcAddr:     tcpip.AddrFrom4(p.Server.As4()),
		DstAddr:     tcpip.AddrFrom4Slice(to.To4()),
	})
	ip.SetChecksum(^ip.CalculateChecksum())
	payload := header.UDP(ip.Payload())
	payload.Encode(&header.UDPFields{SrcPort: dhcpv4.ServerPort, DstPort: dhcpv4.ClientPort, Length: uint16(len(payload))})
	return data
}

// replyTo returns the answer to a message, or nil if it gets none. The one address is for whoever asks,
// and no other host can have it. So DECLINE and RELEASE change nothing.
func (p *Port) replyTo(request *dhcpv4.DHCPv4) *dhcpv4.DHCPv4 {
	if request.OpCode != dhcpv4.OpcodeBootRequest {
		return nil
	}
	server := net.IP(p.Server.AsSlice())
	reply, err := dhcpv4.NewReplyFromRequest(request, dhcpv4.WithOption(dhcpv4.OptServerIdentifier(server)))
	if err != nil {
		return nil
	}
	switch request.MessageType() {
	case dhcpv4.MessageTypeDiscover:
		p.configure(request, reply, dhcpv4.MessageTypeOffer)
		p.lease(reply)
	case dhcpv4.MessageTypeInform:
		p.configure(request, reply, dhcpv4.MessageTypeAck)
	case dhcpv4.MessageTypeRequest:
		if chosen := request.ServerIdentifier(); isSet(chosen) && !chosen.Equal(server) {
			return nil
		}
		if wanted := wantedAddress(request); isSet(wanted) && !wanted.Equal(p.Client.AsSlice()) {
			p.refuse(request, reply)
			break
		}
		p.configure(request, reply, dhcpv4.MessageTypeAck)
		p.lease(reply)
	default:
		return nil
	}
	return reply
}

// wantedAddress returns what a REQUEST is for. A client that selects an offer or reboots names it in an option.
// One that renews or rebinds has it as its own.
func wantedAddress(request *dhcpv4.DHCPv4) net.IP {
	if wanted := request.RequestedIPAddress(); isSet(wanted) {
		return wanted
	}
	return request.ClientIPAddr
}

// refuse makes a reply a NAK.
func (p *Port) refuse(request, reply *dhcpv4.DHCPv4) {
	reply.UpdateOption(dhcpv4.OptMessageType(dhcpv4.MessageTypeNak))
	reply.UpdateOption(dhcpv4.OptMessage("the machine's address is " + p.Client.String()))
	if isSet(request.GatewayIPAddr) {
		reply.SetBroadcast() // the relay cannot reach the client at an address that is wrong
	}
}

func (p *Port) lease(reply *dhcpv4.DHCPv4) {
	reply.YourIPAddr = p.Client.AsSlice()
	reply.UpdateOption(dhcpv4.OptIPAddressLeaseTime(leaseTime))
}

// configure makes a reply an OFFER or an ACK, with all that a client needs but its address.
func (p *Port) configure(request, reply *dhcpv4.DHCPv4, kind dhcpv4.MessageType) {
	server := net.IP(p.Server.AsSlice())
	reply.ServerIPAddr = server
	if kind == dhcpv4.MessageTypeAck {
		reply.ClientIPAddr = request.ClientIPAddr
	}
	reply.UpdateOption(dhcpv4.OptMessageType(kind))
	reply.UpdateOption(dhcpv4.OptSubnetMask(net.CIDRMask(p.PrefixLength, 32)))
	// It names no router, which would lead nowhere, and take the place of one that the machine has on another card.
	if p.Names != nil {
		p.offerNames(reply)
	}
	if p.Service != nil {
		p.Service.Configure(request, reply)
	}
}

// offerNames tells a client its name, and how to find those of the others.
func (p *Port) offerNames(reply *dhcpv4.DHCPv4) {
	const longestLabel = 63
	var domains []string
	for _, s := range p.Names {
		if len(s.name) <= longestLabel {
			domains = append(domains, canonical(s.name))
		}
	}
	reply.UpdateOption(dhcpv4.OptDNS(p.Server.AsSlice()))
	reply.UpdateOption(dhcpv4.OptHostName(p.Hostname))
	if domains != nil {
		reply.UpdateOption(dhcpv4.OptDomainName(domains[0]))
		reply.UpdateOption(dhcpv4.OptDomainSearch(&rfc1035label.Labels{Labels: domains}))
	}
}
