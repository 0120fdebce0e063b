package vnet

import (
	"slices"
	"sync"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// Networks are the switches that some machines share. The zero value has none, and any goroutine may use it.
type Networks struct {
	mu       sync.Mutex
	switches map[string]*Switch
}

// Switch returns the switch of a name, which is made when it is first asked for.
func (n *Networks) Switch(name string) *Switch {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.switches == nil {
		n.switches = map[string]*Switch{}
	}
	if n.switches[name] == nil {
		n.switches[name] = &Switch{name: name, learned: map[tcpip.LinkAddress]*Port{}}
	}
	return n.switches[name]
}

// A Switch carries Ethernet frames of any kind between its ports, and knows its machines' names.
// It holds nothing that must be released, and any goroutine may use it.
type Switch struct {
	// name is also the domain of its machines.
	name string

	mu    sync.Mutex
	ports []*Port
	// learned has the port from which each MAC address was last heard.
	learned map[tcpip.LinkAddress]*Port
	hosts   []host
}

// maxLearned bounds the table of MAC addresses. A frame for one that is not in it goes to every port.
const maxLearned = 4096

func (s *Switch) add(p *Port) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ports = append(s.ports, p)
}

func (s *Switch) remove(p *Port) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ports = slices.DeleteFunc(s.ports, func(other *Port) bool { return other == p })
	for mac, port := range s.learned {
		if port == p {
			delete(s.learned, mac)
		}
	}
}

// forward passes on a frame from a port. It never waits, so one machine cannot hold up another.
func (s *Switch) forward(from *Port, frame header.Ethernet) {
	s.mu.Lock()
	defer s.mu.Unlock()

	if !slices.Contains(s.ports, from) {
		return // it has been closed
	}
	source := frame.SourceAddress()
	hasRoom := len(s.learned) < maxLearned || s.learned[source] != nil
	if hasRoom && header.IsValidUnicastEthernetAddress(source) {
		s.learned[source] = from
	}
	owner := s.learned[frame.DestinationAddress()]
	for _, p := range s.ports {
		if p != from && (owner == nil || owner == p) {
			p.enqueue(frame)
		}
	}
}
