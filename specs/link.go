package specs

import "slices"

// A Link is the step that puts in or pulls out the cables of a machine's nic blocks.
type Link struct {
	Up bool
	// Network is the name of the one whose cables are meant. Empty means all.
	Network string
}

func decodeLink(t *Test, b *body, a *Action) {
	a.Link = &Link{Up: need(b, "up", asBool)}
	lan, _ := lookup(b, "network", refTo[*LAN](b, "network"))
	if lan != nil {
		a.Link.Network = lan.Name
	}
	b.l.later(func() {
		switch m := t.Machine; {
		case m == nil:
		case len(m.NICs) == 0:
			b.failBlock("%s has no nic block, and so no link to change", m.Address())
		case lan != nil && !slices.ContainsFunc(m.NICs, func(nic *NIC) bool { return nic.Network == lan }):
			b.fail("network", "%s has no nic on %s", m.Address(), lan.Address())
		}
	})
}
