package vnet

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/vm/vnet/vnettest"
)

// A plug is the machine's end of a cable to a switch.
type plug struct {
	t     *testing.T
	port  *Port
	cable net.Conn
	mac   tcpip.LinkAddress
}

// portOn returns a port for the address 192.168.50.N.
func portOn(s *Switch, n byte) *Port {
	return &Port{Client: netip.AddrFrom4([4]byte{192, 168, 50, n}), Server: netip.MustParseAddr("192.168.50.254"), PrefixLength: 24, Switch: s}
}

func plugInto(t *testing.T, port *Port) *plug {
	t.Helper()
	theirs, cable := net.Pipe()
	fixtures.Check(t, port.Attach(theirs))
	t.Cleanup(func() { fixtures.Check(t, port.Close()) })
	return &plug{t: t, port: port, cable: cable, mac: "\x52\x54" + tcpip.LinkAddress(port.Client.AsSlice())}
}

func (p *plug) machine() *vnettest.Machine { return vnettest.NewMachine(p.t, p.cable, p.port.Client) }

// say sends text in a frame that is not IP, and returns once the switch has dealt with it.
func (p *plug) say(to tcpip.LinkAddress, text string) {
	const experimental = 0x88B5
	frame := append(make([]byte, header.EthernetMinimumSize), text...)
	header.Ethernet(frame).Encode(&header.EthernetFields{SrcAddr: p.mac, DstAddr: to, Type: experimental})
	fixtures.Check(p.t, vnettest.WriteFrame(p.cable, frame))
	// A pipe has no buffer, so this frame, which is too short for anyone, is taken only after that.
	fixtures.Check(p.t, vnettest.WriteFrame(p.cable, []byte{0}))
}

// hears fails the test unless the next frames have these texts.
func (p *plug) hears(texts ...string) {
	p.t.Helper()
	for _, want := range texts {
		frame, err := vnettest.ReadFrame(p.cable)
		fixtures.Check(p.t, err)
		if got := string(frame[header.EthernetMinimumSize:]); got != want {
			p.t.Fatalf("%s got %q, want %q", p.port.Client, got, want)
		}
	}
}

const everyone = header.EthernetBroadcastAddress

func TestAFrameGoesToItsOwnerOnceThatIsKnown(t *testing.T) {
	lan := new(Networks).Switch("lan")
	a, b, c := plugInto(t, portOn(lan, 1)), plugInto(t, portOn(lan, 2)), plugInto(t, portOn(lan, 3))
	a.say(b.mac, "where is b")
	b.say(a.mac, "here")
	a.say(b.mac, "only for b")
	a.say(serverMAC, "only for a's server")
	a.say(everyone, "end")
	c.say(everyone, "end")
	a.hears("here", "end")
	b.hears("where is b", "only for b", "end")
	c.hears("where is b", "end")
}

func TestOtherNetworksHearNothing(t *testing.T) {
	var ours, theirs Networks
	speaker := plugInto(t, portOn(ours.Switch("lan"), 1))
	for _, other := range []*Switch{ours.Switch("wan"), theirs.Switch("lan")} {
		listener, neighbour := plugInto(t, portOn(other, 2)), plugInto(t, portOn(other, 3))
		speaker.say(everyone, "astray")
		neighbour.say(everyone, "end")
		listener.hears("end")
	}
}

func TestALinkThatIsDownLosesFramesBothWays(t *testing.T) {
	lan := new(Networks).Switch("lan")
	a, b := plugInto(t, portOn(lan, 1)), plugInto(t, portOn(lan, 2))
	a.port.SetLink(false)
	a.say(everyone, "lost")
	b.say(everyone, "lost")
	a.port.SetLink(true)
	a.say(everyone, "from a")
	b.say(everyone, "from b")
	a.hears("from b")
	b.hears("from a")
}

func TestAMachineThatTakesNothingHoldsUpNoOther(t *testing.T) {
	lan := new(Networks).Switch("lan")
	a, b := plugInto(t, portOn(lan, 1)), plugInto(t, portOn(lan, 2))
	plugInto(t, portOn(lan, 3))
	for range queueLength + 10 {
		a.say(everyone, "again")
		b.hears("again")
	}
}

func TestAMachineIsFoundAgainAfterARestart(t *testing.T) {
	lan := new(Networks).Switch("lan")
	a, before := plugInto(t, portOn(lan, 1)), plugInto(t, portOn(lan, 2))
	before.say(a.mac, "hello")
	fixtures.Check(t, before.port.Close())
	after := plugInto(t, portOn(lan, 2))
	a.say(after.mac, "still there?")
	after.hears("still there?")
}

// serveText has a machine give each client of its port 80 a text.
func serveText(t *testing.T, m *vnettest.Machine, text string) {
	listener, err := m.Listen(80)
	fixtures.Check(t, err)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = io.WriteString(conn, text) // the client would miss it
			_ = conn.Close()
		}
	}()
}

func TestTCPReachesAMachineFromAnotherAndFromTheHost(t *testing.T) {
	lan, text := new(Networks).Switch("lan"), strings.Repeat("0123456789", 50000)
	server, client := plugInto(t, portOn(lan, 1)), plugInto(t, portOn(lan, 2)).machine()
	serveText(t, server.machine(), text)

	fromClient := func(ctx context.Context, _ uint16) (net.Conn, error) {
		return client.Dial(ctx, "tcp", "192.168.50.1:80")
	}
	for _, dial := range []func(context.Context, uint16) (net.Conn, error){fromClient, server.port.Dial} {
		conn, err := dial(t.Context(), 80)
		fixtures.Check(t, err)
		got, err := io.ReadAll(conn)
		fixtures.Check(t, errors.Join(err, conn.Close()))
		if string(got) != text {
			t.Errorf("got %d bytes, want %d", len(got), len(text))
		}
	}

	_, err := server.port.Dial(t.Context(), 81)
	fixtures.WantError(t, err, "refused")
	server.port.SetLink(false)
	_, err = server.port.Dial(t.Context(), 80)
	fixtures.WantError(t, err, "link is down")
}

func FuzzCable(f *testing.F) {
	f.Add(append(be.AppendUint32(nil, uint32(len(noRouter()))), noRouter()...))
	f.Add([]byte("\x00\x00\x00\x0e\xff\xff\xff\xff\xff\xff\x52\x54\x00\x00\x00\x01\x08\x06\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		lan := new(Networks).Switch("lan")
		p := plugInto(t, portOn(lan, 1))
		go func() { _, _ = io.Copy(io.Discard, p.cable) }()
		cable := bytes.NewReader(data)
		for frame := readFrame(cable); frame != nil; frame = readFrame(cable) {
			p.port.receive(frame)
		}
		if lan.learned[everyone] != nil {
			t.Error("one port would get all that is for everyone")
		}
	})
}
