package vnet

import (
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// The network has no IPv6. Saying so spares iPXE a wait of 15 seconds for a router.

const icmpOffset = header.EthernetMinimumSize + header.IPv6MinimumSize

func isRouterSolicitation(frame []byte) bool {
	return len(frame) > icmpOffset && header.Ethernet(frame).Type() == header.IPv6ProtocolNumber &&
		header.IPv6(frame[header.EthernetMinimumSize:]).TransportProtocol() == header.ICMPv6ProtocolNumber &&
		header.ICMPv6(frame[icmpOffset:]).Type() == header.ICMPv6RouterSolicit
}

// noRouter returns an advertisement with no lifetime and no prefix.
func noRouter() []byte {
	const size = header.ICMPv6HeaderSize + header.NDPRAMinimumSize
	from, to := header.LinkLocalAddr(serverMAC), header.IPv6AllNodesMulticastAddress
	frame := make([]byte, icmpOffset+size)
	header.Ethernet(frame).Encode(&header.EthernetFields{
		SrcAddr: tcpip.LinkAddress(serverMAC), DstAddr: header.EthernetAddressFromMulticastIPv6Address(to), Type: header.IPv6ProtocolNumber,
	})
	header.IPv6(frame[header.EthernetMinimumSize:]).Encode(&header.IPv6Fields{
		PayloadLength: size, TransportProtocol: header.ICMPv6ProtocolNumber, HopLimit: header.NDPHopLimit, SrcAddr: from, DstAddr: to,
	})
	message := header.ICMPv6(frame[icmpOffset:])
	message.SetType(header.ICMPv6RouterAdvert)
	message.SetChecksum(header.ICMPv6Checksum(header.ICMPv6ChecksumParams{Header: message, Src: from, Dst: to}))
	return frame
}
