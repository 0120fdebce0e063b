// Package vnet is the network at the other end of a machine's cable. It is all in this process, and leads nowhere else.
//
// Each cable ends in a [Port], which has a server for that one machine. On a cable, each Ethernet frame follows its length.
package vnet

import (
	"bufio"
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/netip"

	"github.com/insomniacslk/dhcp/dhcpv4"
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
	// Service may be nil.
	Service Service

	cable net.Conn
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
	p.cable = cable
	if err := p.startServer(); err != nil {
		p.stack.Destroy()
		_ = cable.Close() // it was never used
		return err
	}
	go p.run()
	return nil
}

func (p *Port) run() {
	defer p.stack.Destroy()
	defer p.cable.Close()
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	go p.transmit(ctx)
	frames := bufio.NewReader(p.cable)
	for frame := readFrame(frames); frame != nil; frame = readFrame(frames) {
		p.serve(frame)
	}
	if p.Service != nil {
		p.Service.End()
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
	message := be.AppendUint32(make([]byte, 0, 4+len(frame)), uint32(len(frame)))
	_, _ = p.cable.Write(append(message, frame...)) // the next read sees the cable's end
}
