package vnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"golang.org/x/net/dns/dnsmessage"

	"github.com/bootproof/bootproof/fixtures"
)

// namedPort returns the port on "lan" of a machine that is on "back" too, and not on "far".
func namedPort() *Port {
	var networks Networks
	lan, back, far := networks.Switch("lan"), networks.Switch("back"), networks.Switch("far")
	lan.Name("Server", netip.MustParseAddr("192.168.50.2"))
	lan.Name("node.example.com", netip.MustParseAddr("192.168.50.3"))
	back.Name("server", netip.MustParseAddr("10.1.0.2"))
	back.Name("db", netip.MustParseAddr("10.1.0.3"))
	far.Name("stranger", netip.MustParseAddr("10.2.0.2"))
	port := portOn(lan, 1)
	port.Hostname, port.Names = "client", []*Switch{lan, back}
	return port
}

// Go's own resolver is the judge.
func TestNamesAreThoseOfTheMachinesOwnNetworks(t *testing.T) {
	machine := plugInto(t, namedPort()).machine()
	resolver := &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return machine.Dial(ctx, "udp", "192.168.50.254:53")
	}}
	for name, want := range map[string]string{
		"server.":           "[192.168.50.2]",
		"SERVER.Lan.":       "[192.168.50.2]",
		"server.back.":      "[10.1.0.2]",
		"db.":               "[10.1.0.3]",
		"node.":             "[192.168.50.3]",
		"node.example.com.": "[192.168.50.3]",
		"db.lan.":           "no such host",
		"stranger.":         "no such host",
		"stranger.far.":     "server misbehaving",
	} {
		addresses, err := resolver.LookupHost(t.Context(), name)
		got := fmt.Sprint(addresses)
		if failure, ok := errors.AsType[*net.DNSError](err); ok {
			got = failure.Err
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
	names, err := resolver.LookupAddr(t.Context(), "10.1.0.3")
	fixtures.Check(t, err)
	fixtures.WantText(t, fmt.Sprint(names), "[db.back.]")
}

func TestDHCPGivesNamesAndNoRouter(t *testing.T) {
	offer, err := dhcpv4.FromBytes(namedPort().replyTo(dhcpMessage(t, dhcpv4.MessageTypeDiscover)).ToBytes())
	fixtures.Check(t, err)
	got := fmt.Sprintln(offer.HostName(), offer.DomainName(), offer.DomainSearch().Labels, offer.DNS(), offer.Router(), offer.SubnetMask())
	fixtures.WantText(t, got, "client lan [lan back] [192.168.50.254] [] ffffff00")
}

func FuzzDNS(f *testing.F) {
	question := dnsmessage.Question{Name: dnsmessage.MustNewName("db."), Type: dnsmessage.TypeA, Class: dnsmessage.ClassINET}
	query, err := (&dnsmessage.Message{Questions: []dnsmessage.Question{question}}).Pack()
	fixtures.Check(f, err)
	f.Add(query)
	f.Add(query[:14])
	port := namedPort()
	f.Fuzz(func(t *testing.T, data []byte) {
		if reply := port.answerQuery(data); reply != nil && port.answerQuery(reply) != nil {
			t.Error("a reply gets a reply")
		}
	})
}
