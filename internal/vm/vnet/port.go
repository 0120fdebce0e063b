// Package vnet is the network at the other end of a machine's cable. It is all in this process, and leads nowhere else.
//
// Each cable ends in a [Port], and a [Switch] joins ports. Each port has a server of its own, which only its machine reaches.
// So a server knows whom it serves, and lasts as long as its cable. On a cable, each Ethernet frame follows its length.
package vnet

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

var be = binary.BigEndian

// A Port is where the cable of one card ends, for one run of its machine.
type Port struct {
	// Client is the card's address, and Server that of the port's own server.
	Client, Server netip.Addr
	// PrefixLength is that of their subnet.
	PrefixLength int
	// NoDHCP has the server give no address.
	NoDHCP bool
	// Switch is nil if the machine is alone with its server. Service may be nil too.
	Switch  *Switch
	Service Service
	// Hostname is the machine's, and Names are the networks whose names the server knows. Without those it has no DNS.
	Hostname string
	Names    []*Switch

	cable net.Conn
	down  atomic.Bool
	// queue has the frames from other machines that this one has yet to take.
	queue chan []byte
	// stack is the server's, and card is the server's end of the cable.
	stack *stack.Stack
	card  *channel.Endpoint
}

// A Service is more that a port's server does, such as netboot.
type Service interface {
	// Listen starts servers, which end with the port.
	Listen(*Port) error
	// Configure adds to an OFFER or an ACK of DHCP.
	Configure(request, reply *dhcpv4.DHCPv4)
	// Observe takes each frame that is for the server, before the server does.
	Observe(frame []byte)
	// End is called once no more frames will come.
	End()
}

// Attach serves the machine at the other end of a cable, until that ends. After an error, the cable is closed.
func (p *Port) Attach(cable net.Conn) error {
	p.cable, p.queue = cable, make(chan []byte, queueLength)
	if err := p.startServer(); err != nil {
		p.stack.Destroy()
		_ = cable.Close() // it was never used
		return err
	}
	if p.Switch != nil {
		p.Switch.add(p)
	}
	go p.run()
	return nil
}

// Close ends the cable of a port that has been attached, and so its server. It may be called more than once, and cannot fail.
func (p *Port) Close() error {
	if p.Switch != nil {
		p.Switch.remove(p)
	}
	_ = p.cable.Close() // it may have been closed
	return nil
}

// ErrLinkDown comes from what needs the cable while that is pulled out.
var ErrLinkDown = errors.New("the machine's link is down")

// SetLink puts the cable in, or pulls it out. While it is out, all frames are lost in both directions. Any goroutine may call it.
func (p *Port) SetLink(up bool) { p.down.Store(!up) }

func (p *Port) run() {
	defer p.stack.Destroy()
	defer p.Close()
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	go p.transmit(ctx)
	go p.deliver(ctx)
	frames := bufio.NewReader(p.cable)
	for frame := readFrame(frames); frame != nil; frame = readFrame(frames) {
		p.receive(frame)
	}
	if p.Service != nil {
		p.Service.End()
	}
}

// receive takes a frame from the machine.
func (p *Port) receive(frame header.Ethernet) {
	if len(frame) < header.EthernetMinimumSize || p.down.Load() {
		return
	}
	to := frame.DestinationAddress()
	if to == serverMAC || header.IsMulticastEthernetAddress(to) {
		p.serve(frame)
	}
	if to != serverMAC && p.Switch != nil {
		p.Switch.forward(p, frame)
	}
}

// enqueue takes a frame from another machine.
func (p *Port) enqueue(frame []byte) {
	if p.down.Load() {
		return
	}
	select {
	case p.queue <- frame:
	default:
	}
}

// deliver gives the machine the frames of the others, until ctx ends.
func (p *Port) deliver(ctx context.Context) {
	for {
		select {
		case frame := <-p.queue:
			p.send(frame)
		case <-ctx.Done():
			return
		}
	}
}

// readFrame returns the next frame on a cable, or nil at its end.
func readFrame(cable io.Reader) []byte {
	const longest = 1 << 17
	var length [4]byte
	_, err := io.ReadFull(cable, length[:])
	if err != nil || be.Uint32(length[:]) > longest {
		return nil
	}
	frame := make([]byte, be.Uint32(length[:]))
	if _, err := io.ReadFull(cable, frame); err != nil {
		return nil
	}
	return frame
}

// send puts a frame on the cable. Any goroutine may call it.
func (p *Port) send(frame []byte) {
	if p.down.Load() {
		return
	}
	message := be.AppendUint32(make([]byte, 0, 4+len(frame)), uint32(len(frame)))
	_, _ = p.cable.Write(append(message, frame...)) // the next read sees the cable's end
}
