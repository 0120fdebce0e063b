package specs

import "slices"

// decodeCheckpoint comes ahead of the boots, whose checks need the machine that a resumed test inherits.
func (t *Test) decodeCheckpoint(b *body) {
	t.Checkpoint, _ = lookup(b, "checkpoint", asBool)
	t.Resume, _ = lookup(b, "resume", refTo[*Test](b, "test"))
	b.onlyWith(!b.has("guest"), `a machine; a guest has strategy = "snapshot"`, "checkpoint")
	b.l.later(func() {
		if t.Resume != nil && !t.Resume.Checkpoint {
			b.fail("resume", "%s saves no machine; give it checkpoint = true", t.Resume.Address())
		}
		for seen, from := []*Test{t}, t.Resume; from != nil && t.Machine == nil && !slices.Contains(seen, from); from = from.Resume {
			seen, t.Machine = append(seen, from), from.Machine
		}
		if !t.Checkpoint || t.Machine == nil || len(t.Boots) == 0 {
			return
		}
		switch last := t.Boots[len(t.Boots)-1]; {
		case slices.ContainsFunc(t.Machine.Drives, func(d *Drive) bool { return d.Bus == NVMe }):
			b.fail("checkpoint", "QEMU cannot save a machine that has an NVMe drive")
		case t.Sweeps():
			b.fail("checkpoint", "a test with power_cuts ends with many machines, not with one to save")
		case last.CutPower || last.endsInSteps() || last.Outcome != "" && last.Outcome != UEFIShell && last.Outcome != EmergencyShell:
			b.fail("checkpoint", "the last boot must leave the machine running")
		}
	})
}

// checkResumed refuses what acts at a power-on in a boot that has none.
func (t *Test) checkResumed(b *body, boot *Boot) {
	b.l.later(func() {
		resumed := t.Resume != nil && t.Boots[0] == boot
		b.onlyWith(!resumed, "a boot that powers on; this one goes on from a checkpoint", "boot_order", "reset_nvram", "bootenv", "cut_power_at")
		if resumed && boot.Sweep != nil {
			b.failBlock("power_cuts records from a power-on, and this boot goes on from a checkpoint")
		}
	})
}
