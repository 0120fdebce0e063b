package netboot

import (
	"net"
	"net/netip"
	"sync"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

// A flowTable follows the connections to a service's web server in the frames that the machine sends.
// The network stack does not tell how much of a connection has been acknowledged.
type flowTable struct {
	mu sync.Mutex
	// flows has the latest connection from each of the client's addresses.
	flows map[netip.AddrPort]*flow
	ended bool
}

type flow struct {
	established, reset bool
	// lastAck is the highest acknowledgement number, which wraps. acked is how far it has come.
	lastAck uint32
	acked   int64
}

// observe takes a frame before the stack does.
func (t *flowTable) observe(frame []byte) {
	client, segment := webSegment(frame)
	if segment == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	flags, f := segment.Flags(), t.flows[client]
	if flags.Contains(header.TCPFlagSyn) && (f == nil || f.established || f.reset) {
		if f != nil {
			f.reset = true
		}
		t.flows[client] = &flow{}
		return
	}
	if f == nil {
		return
	}
	if flags.Contains(header.TCPFlagAck) {
		f.acknowledge(segment.AckNumber())
	}
	f.reset = f.reset || flags.Contains(header.TCPFlagRst)
}

// acknowledge takes an acknowledgement number. The first one ends the handshake, and stands for no bytes.
func (f *flow) acknowledge(number uint32) {
	if !f.established {
		f.established, f.lastAck = true, number
	}
	if advance := int32(number - f.lastAck); advance > 0 {
		f.lastAck = number
		f.acked += int64(advance)
	}
}

// webSegment returns a frame's TCP segment and its sender, or nil if the frame is not for the web server.
func webSegment(frame []byte) (client netip.AddrPort, _ header.TCP) {
	if len(frame) < header.EthernetMinimumSize || header.Ethernet(frame).Type() != header.IPv4ProtocolNumber {
		return client, nil
	}
	ip := header.IPv4(frame[header.EthernetMinimumSize:])
	if !ip.IsValid(len(ip)) || ip.TransportProtocol() != header.TCPProtocolNumber || ip.FragmentOffset() != 0 {
		return client, nil
	}
	segment := header.TCP(ip.Payload())
	if len(segment) < header.TCPMinimumSize || segment.DestinationPort() != bootenv.FilePort {
		return client, nil
	}
	return netip.AddrPortFrom(netip.AddrFrom4(ip.SourceAddress().As4()), segment.SourcePort()), segment
}

// end records that no more frames will come.
func (t *flowTable) end() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.ended = true
}

// counterFor returns the counter of a connection that the stack has just accepted.
func (t *flowTable) counterFor(c *ackedConn) ackCounter {
	client, _ := c.RemoteAddr().(*net.TCPAddr) // nil if it has been reset already
	t.mu.Lock()
	f := t.flows[client.AddrPort()]
	t.mu.Unlock()
	return func() (acked int64, open bool) {
		if f == nil {
			return 0, false
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		return f.acked, !f.reset && !t.ended
	}
}
