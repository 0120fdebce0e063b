package vnet

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/dns/dnsmessage"
)

const (
	dnsPort = 53
	// timeToLive is that of an answer, in seconds.
	timeToLive = 60
)

// A host is a name for an address. The name is in lower case, with no dot at its end.
type host struct {
	name    string
	address netip.Addr
}

// Name makes an address known by a name, in place of any name that it had.
func (s *Switch) Name(name string, address netip.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hosts = slices.DeleteFunc(s.hosts, func(h host) bool { return h.address == address })
	s.hosts = append(s.hosts, host{name: canonical(name), address: address})
}

func canonical(name string) string { return strings.ToLower(strings.TrimSuffix(name, ".")) }

func (s *Switch) knownHosts() []host {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.hosts)
}

// namesOf returns all that a host is called: its full name first, and then the others.
func (s *Switch) namesOf(h host) []string {
	domain := canonical(s.name)
	short, _, isQualified := strings.Cut(h.name, ".")
	if isQualified {
		return []string{h.name, h.name + "." + domain, short, short + "." + domain}
	}
	return []string{h.name + "." + domain, h.name}
}

func reverseName(address netip.Addr) string {
	b := address.As4()
	return fmt.Sprintf("%d.%d.%d.%d.in-addr.arpa", b[3], b[2], b[1], b[0])
}

func (p *Port) listenForDNS() error {
	conn, err := p.ListenUDP(dnsPort)
	if err != nil {
		return err
	}
	go p.serveDNS(conn)
	return nil
}

// serveDNS answers queries until conn is closed.
func (p *Port) serveDNS(conn net.PacketConn) {
	buf := make([]byte, frameSize)
	for {
		n, client, err := conn.ReadFrom(buf)
		if err != nil {
			return
		}
		if reply := p.answerQuery(buf[:n]); reply != nil {
			_, _ = conn.WriteTo(reply, client) // if it is lost, the client asks again
		}
	}
}

// answerQuery returns the reply to a message of DNS, or nil if it gets none.
func (p *Port) answerQuery(query []byte) []byte {
	var parser dnsmessage.Parser
	asked, err := parser.Start(query)
	if err != nil || asked.Response {
		return nil
	}
	var reply dnsmessage.Message
	reply.Header = dnsmessage.Header{ID: asked.ID, Response: true, OpCode: asked.OpCode, RecursionDesired: asked.RecursionDesired}
	reply.Authoritative, reply.RecursionAvailable = true, true

	question, err := parser.Question()
	switch {
	case asked.OpCode != 0:
		reply.RCode = dnsmessage.RCodeNotImplemented
	case err != nil:
		reply.RCode = dnsmessage.RCodeFormatError
	default:
		reply.Questions = []dnsmessage.Question{question}
		reply.Answers, reply.RCode = p.resolve(question)
	}
	packed, _ := reply.Pack() // nil if a name is too long for DNS
	return packed
}

// resolve looks in all the networks that the machine is on, as it may ask only one of their servers. The first that has a name decides.
func (p *Port) resolve(q dnsmessage.Question) ([]dnsmessage.Resource, dnsmessage.RCode) {
	name := canonical(q.Name.String())
	isOurs := !strings.Contains(name, ".") || strings.HasSuffix(name, ".in-addr.arpa")
	for _, s := range p.Names {
		if record := s.find(name); record != nil {
			return answersTo(q, record), dnsmessage.RCodeSuccess
		}
		isOurs = isOurs || strings.HasSuffix(name, "."+canonical(s.name))
	}
	if isOurs {
		return nil, dnsmessage.RCodeNameError
	}
	return nil, dnsmessage.RCodeRefused // a machine that also has NAT then goes on to its other server
}

// find returns the one record that a name has, or nil.
func (s *Switch) find(name string) dnsmessage.ResourceBody {
	for _, h := range s.knownHosts() {
		names := s.namesOf(h)
		if slices.Contains(names, name) {
			return &dnsmessage.AResource{A: h.address.As4()}
		}
		full, err := dnsmessage.NewName(names[0] + ".")
		if err == nil && name == reverseName(h.address) {
			return &dnsmessage.PTRResource{PTR: full}
		}
	}
	return nil
}

// answersTo returns a name's record if that is of the type which is asked for. So a query for AAAA gets no answer, and no error.
func answersTo(q dnsmessage.Question, record dnsmessage.ResourceBody) []dnsmessage.Resource {
	kind := dnsmessage.TypePTR
	if _, isAddress := record.(*dnsmessage.AResource); isAddress {
		kind = dnsmessage.TypeA
	}
	if q.Type != kind && q.Type != dnsmessage.TypeALL {
		return nil
	}
	return []dnsmessage.Resource{{
		Header: dnsmessage.ResourceHeader{Name: q.Name, Class: dnsmessage.ClassINET, TTL: timeToLive},
		Body:   record,
	}}
}
