package vnet

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/vm/vnet/vnettest"
)

var (
	machineMAC = net.HardwareAddr{0x52, 0x54, 0, 0x12, 0x34, 0x56}
	serverIP   = net.IP{10, 0, 2, 2}
	machineIP  = net.IP{10, 0, 2, 15}
	otherIP    = net.IP{10, 0, 2, 99}
)

func newPort() *Port {
	return &Port{Server: netip.MustParseAddr(serverIP.String()), Client: netip.MustParseAddr(machineIP.String()), PrefixLength: 24}
}

func dhcpMessage(t fixtures.T, kind dhcpv4.MessageType, modifiers ...dhcpv4.Modifier) *dhcpv4.DHCPv4 {
	message, err := dhcpv4.New(append(modifiers, dhcpv4.WithMessageType(kind), dhcpv4.WithHwAddr(machineMAC))...)
	fixtures.Check(t, err)
	return message
}

// broadcastOn sends a message from a machine that has no address.
func broadcastOn(t *testing.T, cable net.Conn, message *dhcpv4.DHCPv4) {
	const headers = header.EthernetMinimumSize + header.IPv4MinimumSize + header.UDPMinimumSize
	frame := append(make([]byte, headers), message.ToBytes()...)
	header.Ethernet(frame).Encode(&header.EthernetFields{
		SrcAddr: tcpip.LinkAddress(machineMAC), DstAddr: header.EthernetBroadcastAddress, Type: header.IPv4ProtocolNumber,
	})
	ip := header.IPv4(frame[header.EthernetMinimumSize:])
	ip.Encode(&header.IPv4Fields{
		TotalLength: uint16(len(ip)), TTL: 1, Protocol: uint8(header.UDPProtocolNumber),
		SrcAddr: header.IPv4Any, DstAddr: header.IPv4Broadcast,
	})
	ip.SetChecksum(^ip.CalculateChecksum())
	udp := header.UDP(ip.Payload())
	udp.Encode(&header.UDPFields{SrcPort: dhcpv4.ClientPort, DstPort: dhcpv4.ServerPort, Length: uint16(len(udp))})
	fixtures.Check(t, vnettest.WriteFrame(cable, frame))
}

// nextReply returns the next message on a cable, and the addresses that it was sent to.
func nextReply(t *testing.T, cable net.Conn) (reply *dhcpv4.DHCPv4, to string) {
	frame, err := vnettest.ReadFrame(cable)
	fixtures.Check(t, err)
	ip := header.IPv4(frame[header.EthernetMinimumSize:])
	udp := header.UDP(ip.Payload())
	if !ip.IsChecksumValid() || udp.DestinationPort() != dhcpv4.ClientPort {
		t.Fatalf("the frame %x is not one for a client", frame)
	}
	reply, err = dhcpv4.FromBytes(udp.Payload())
	fixtures.Check(t, err)
	return reply, fmt.Sprint(ip.DestinationAddress(), " ", header.Ethernet(frame).DestinationAddress())
}

func describeReply(r *dhcpv4.DHCPv4) string {
	return fmt.Sprintf("%s ciaddr=%s yiaddr=%s siaddr=%s lease=%s",
		r.MessageType(), r.ClientIPAddr, r.YourIPAddr, r.ServerIPAddr, r.IPAddressLeaseTime(0))
}

func TestDHCPAnswersEachClientStateAsRFC2131Says(t *testing.T) {
	const (
		granted  = " yiaddr=10.0.2.15 siaddr=10.0.2.2 lease=24h0m0s"
		informed = " yiaddr=0.0.0.0 siaddr=10.0.2.2 lease=0s"
		toAll    = " to 255.255.255.255 ff:ff:ff:ff:ff:ff"
		toOne    = " to 10.0.2.15 52:54:00:12:34:56"
		offer    = "OFFER ciaddr=0.0.0.0" + granted
		ack      = "ACK ciaddr=0.0.0.0" + granted
		nak      = "NAK ciaddr=0.0.0.0 yiaddr=0.0.0.0 siaddr=0.0.0.0 lease=0s" + toAll
		silence  = ""
	)
	wants := func(ip net.IP) dhcpv4.Modifier { return dhcpv4.WithOption(dhcpv4.OptRequestedIPAddress(ip)) }
	chose := func(ip net.IP) dhcpv4.Modifier { return dhcpv4.WithOption(dhcpv4.OptServerIdentifier(ip)) }
	has, broadcast := dhcpv4.WithClientIP, dhcpv4.WithBroadcast(true)
	request := func(modifiers ...dhcpv4.Modifier) *dhcpv4.DHCPv4 {
		return dhcpMessage(t, dhcpv4.MessageTypeRequest, modifiers...)
	}
	for name, c := range map[string]struct {
		message *dhcpv4.DHCPv4
		want    string
	}{
		"discovering":                  {dhcpMessage(t, dhcpv4.MessageTypeDiscover, wants(otherIP)), offer + toOne},
		"discovering by broadcast":     {dhcpMessage(t, dhcpv4.MessageTypeDiscover, broadcast), offer + toAll},
		"selecting":                    {request(chose(serverIP), wants(machineIP)), ack + toOne},
		"selecting by broadcast":       {request(chose(serverIP), wants(machineIP), broadcast), ack + toAll},
		"selecting a wrong address":    {request(chose(serverIP), wants(otherIP)), nak},
		"selecting another server":     {request(chose(otherIP), wants(machineIP)), silence},
		"rebooting":                    {request(wants(machineIP)), ack + toOne},
		"rebooting, wrong address":     {request(wants(otherIP)), nak},
		"rebooting on another network": {request(wants(net.IP{192, 0, 2, 7})), nak},
		"rebinding":                    {request(has(machineIP), broadcast), "ACK ciaddr=10.0.2.15" + granted + toOne},
		"rebinding a wrong address":    {request(has(otherIP)), nak},
		"informing": {
			dhcpMessage(t, dhcpv4.MessageTypeInform, has(machineIP)),
			"ACK ciaddr=10.0.2.15" + informed + toOne,
		},
		"informing from any address": {
			dhcpMessage(t, dhcpv4.MessageTypeInform, has(otherIP)),
			"ACK ciaddr=10.0.2.99" + informed + " to 10.0.2.99 52:54:00:12:34:56",
		},
		"declining": {dhcpMessage(t, dhcpv4.MessageTypeDecline, chose(serverIP), wants(machineIP)), silence},
		"releasing": {dhcpMessage(t, dhcpv4.MessageTypeRelease, chose(serverIP), has(machineIP)), silence},
	} {
		t.Run(name, func(t *testing.T) {
			serverEnd, cable := net.Pipe()
			defer cable.Close()
			fixtures.Check(t, newPort().Attach(serverEnd))
			// Replies come in order, so if the first is to a later message, there was none to this one.
			broadcastOn(t, cable, c.message)
			broadcastOn(t, cable, dhcpMessage(t, dhcpv4.MessageTypeDiscover))
			reply, to := nextReply(t, cable)
			got := silence
			if reply.TransactionID == c.message.TransactionID {
				got = describeReply(reply) + " to " + to
			}
			if got != c.want || !reply.ServerIdentifier().Equal(serverIP) {
				t.Errorf("from %s\ngot  %s\nwant %s", reply.ServerIdentifier(), got, c.want)
			}
		})
	}
}

func TestARelayIsToldToBroadcastANAK(t *testing.T) {
	request := dhcpMessage(t, dhcpv4.MessageTypeRequest, dhcpv4.WithClientIP(otherIP), dhcpv4.WithGatewayIP(machineIP))
	reply := newPort().replyTo(request)
	if reply.MessageType() != dhcpv4.MessageTypeNak || !reply.IsBroadcast() || !reply.GatewayIPAddr.Equal(machineIP) {
		t.Errorf("got %s", reply.Summary())
	}
}

func FuzzDHCP(f *testing.F) {
	f.Add(dhcpMessage(f, dhcpv4.MessageTypeDiscover).ToBytes())
	f.Add(dhcpMessage(f, dhcpv4.MessageTypeRequest, dhcpv4.WithClientIP(otherIP)).ToBytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		request, err := dhcpv4.FromBytes(data)
		if err != nil {
			return
		}
		port := newPort()
		reply := port.replyTo(request)
		if reply == nil {
			return
		}
		ip, _ := destination(request, reply)
		port.datagram(ip, reply.ToBytes())
		if isSet(reply.YourIPAddr) && !reply.YourIPAddr.Equal(machineIP) {
			t.Errorf("the machine is given %s", reply.YourIPAddr)
		}
	})
}
