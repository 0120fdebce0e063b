package netboot

import (
	"net"
	"slices"
	"strings"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/iana"
	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

var platforms = map[iana.Arch]bootenv.Platform{
	iana.INTEL_X86PC: bootenv.BIOS, iana.EFI_X86_64: bootenv.AMD64UEFI, iana.EFI_BC: bootenv.AMD64UEFI, iana.EFI_ARM64: bootenv.ARM64UEFI,
}

const (
	leaseTime = 24 * time.Hour
	// bootFileField is the size of a message's field for the file's name, with the NUL that ends it.
	bootFileField = 128
	// iPXE has its own options within one of DHCP's. Without noProxyDHCP it would wait for a second server.
	iPXEOptions, noProxyDHCP = 175, 176
)

// serveDHCP answers requests until conn is closed. It reaches the client through s, as that may not answer ARP yet.
func (l *LAN) serveDHCP(conn net.PacketConn, s *stack.Stack) {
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
		reply := l.replyTo(request)
		if reply == nil {
			continue
		}
		// If a reply is lost, the client asks again.
		if isSet(request.GatewayIPAddr) {
			_, _ = conn.WriteTo(reply.ToBytes(), &net.UDPAddr{IP: request.GatewayIPAddr, Port: dhcpv4.ServerPort})
			continue
		}
		ip, mac := destination(request, reply)
		_ = s.WritePacketToRemote(nic, mac, header.IPv4ProtocolNumber, buffer.MakeWithData(l.datagram(ip, reply.ToBytes())))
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
func (l *LAN) datagram(to net.IP, message []byte) []byte {
	const hops = 64
	data := append(make([]byte, header.IPv4MinimumSize+header.UDPMinimumSize), message...)
	ip := header.IPv4(data)
	ip.Encode(&header.IPv4Fields{
		TotalLength: uint16(len(data)),
		TTL:         hops,
		Protocol:    uint8(header.UDPProtocolNumber),
		SrcAddr:     tcpip.AddrFrom4(l.Server.As4()),
		DstAddr:     tcpip.AddrFrom4Slice(to.To4()),
	})
	ip.SetChecksum(^ip.CalculateChecksum())
	udp := header.UDP(ip.Payload())
	udp.Encode(&header.UDPFields{SrcPort: dhcpv4.ServerPort, DstPort: dhcpv4.ClientPort, Length: uint16(len(udp))})
	return data
}

// replyTo returns the answer to a message, or nil if it gets none. The one address is for whoever asks,
// and no other host can have it. So DECLINE and RELEASE change nothing.
func (l *LAN) replyTo(request *dhcpv4.DHCPv4) *dhcpv4.DHCPv4 {
	if request.OpCode != dhcpv4.OpcodeBootRequest {
		return nil
	}
	server := net.IP(l.Server.AsSlice())
	reply, err := dhcpv4.NewReplyFromRequest(request, dhcpv4.WithOption(dhcpv4.OptServerIdentifier(server)))
	if err != nil {
		return nil
	}
	switch request.MessageType() {
	case dhcpv4.MessageTypeDiscover:
		l.configure(request, reply, dhcpv4.MessageTypeOffer)
		l.lease(reply)
	case dhcpv4.MessageTypeInform:
		l.configure(request, reply, dhcpv4.MessageTypeAck)
	case dhcpv4.MessageTypeRequest:
		if chosen := request.ServerIdentifier(); isSet(chosen) && !chosen.Equal(server) {
			return nil
		}
		if wanted := wantedAddress(request); isSet(wanted) && !wanted.Equal(l.Client.AsSlice()) {
			l.refuse(request, reply)
			break
		}
		l.configure(request, reply, dhcpv4.MessageTypeAck)
		l.lease(reply)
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
func (l *LAN) refuse(request, reply *dhcpv4.DHCPv4) {
	reply.UpdateOption(dhcpv4.OptMessageType(dhcpv4.MessageTypeNak))
	reply.UpdateOption(dhcpv4.OptMessage("the machine's address is " + l.Client.String()))
	if isSet(request.GatewayIPAddr) {
		reply.SetBroadcast() // the relay cannot reach the client at an address that is wrong
	}
}

func (l *LAN) lease(reply *dhcpv4.DHCPv4) {
	reply.YourIPAddr = l.Client.AsSlice()
	reply.UpdateOption(dhcpv4.OptIPAddressLeaseTime(leaseTime))
}

// configure makes a reply an OFFER or an ACK, with all that a client needs but its address.
func (l *LAN) configure(request, reply *dhcpv4.DHCPv4, kind dhcpv4.MessageType) {
	server := net.IP(l.Server.AsSlice())
	reply.ServerIPAddr = server
	if kind == dhcpv4.MessageTypeAck {
		reply.ClientIPAddr = request.ClientIPAddr
	}
	reply.UpdateOption(dhcpv4.OptMessageType(kind))
	reply.UpdateOption(dhcpv4.OptSubnetMask(net.CIDRMask(l.prefixLength(), 32)))
	// An installer would stop to ask for a router or a name server, though neither leads anywhere.
	reply.UpdateOption(dhcpv4.OptRouter(server))
	reply.UpdateOption(dhcpv4.OptDNS(server))
	if slices.Contains(request.UserClass(), "iPXE") {
		reply.UpdateOption(dhcpv4.OptGeneric(dhcpv4.GenericOptionCode(iPXEOptions), []byte{noProxyDHCP, 1, 1}))
	}
	if file := l.bootFile(request); len(file) < bootFileField {
		reply.BootFileName = file
	} else {
		reply.UpdateOption(dhcpv4.OptBootFileName(file))
	}
}

// bootFile sends iPXE on to its script, or it would load itself again. The boot ROM of
// QEMU's network card is iPXE too, and counts as firmware: it asks before any loader has been fetched.
func (l *LAN) bootFile(request *dhcpv4.DHCPv4) string {
	if !strings.HasPrefix(request.ClassIdentifier(), "PXEClient") {
		return ""
	}
	if slices.Contains(request.UserClass(), "iPXE") && l.loaded.Load() {
		return bootenv.Script
	}
	for _, arch := range request.ClientArch() {
		if platforms[arch] == l.Platform {
			return l.Loader
		}
	}
	return ""
}

// prefixLength is 24, or as much less as it takes for the network to hold both hosts.
func (l *LAN) prefixLength() int {
	for bits := 24; ; bits-- {
		if prefix, _ := l.Server.Prefix(bits); prefix.Contains(l.Client) {
			return bits
		}
	}
}
