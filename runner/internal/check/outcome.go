package check

import "github.com/bootproof/bootproof/runner/internal/diagnose"

// Outcome asks for an ending that would otherwise be a fault.
type Outcome struct {
	Is diagnose.Fault `json:"is"`
}

func outcomeOf(a asked) *Outcome {
	if a.Outcome == "" {
		return nil
	}
	return &Outcome{diagnose.Fault(a.Outcome)}
}

// Outcome returns the ending that the checks ask for, or "".
func (l List) Outcome() diagnose.Fault {
	for _, check := range l {
		if outcome, ok := check.(*Outcome); ok {
			return outcome.Is
		}
	}
	return ""
}

func (o *Outcome) watch(w *wait) watcher {
	if c := w.command; c != nil {
		return watcher{outcome: o.Is, toEnd: true, broken: func() *diagnose.Failure {
			if !c.Exited() {
				return nil
			}
			return w.fail(diagnose.WrongExit, "the command ended with exit code %d, before the outcome %s", c.status, o.Is)
		}}
	}
	return watcher{outcome: o.Is, broken: w.outOfFirmware, secondary: true, awaited: func() string {
		if w.reached {
			return ""
		}
		return "the outcome " + string(o.Is)
	}}
}

// outOfFirmware fails a wait for the firmware to give up, once an operating system runs and no reset is allowed.
func (w *wait) outOfFirmware() *diagnose.Failure {
	ofFirmware := w.outcome == diagnose.UEFIShell || w.outcome == diagnose.NoBootDevice
	if !ofFirmware || w.reached || !w.boot.signs.osSpoke || w.boot.resets < w.resets {
		return nil
	}
	return w.fail(diagnose.MissingMarker, "an operating system has started, so the outcome %s cannot come", w.outcome)
}

// reach reports whether the session has come to an outcome, which is then no fault, and whether it can go no further.
func (s *session) reach(outcome diagnose.Fault) (reached, over bool) {
	if outcome == diagnose.SecureBootViolation && s.refused {
		reached, s.facts.Outcome = true, outcome
	}
	for i := range s.endings {
		e := &s.endings[i]
		switch {
		case outcome == e.Fault:
			e.wanted, reached = true, true // a test that asks for a shell may go on to use it
		case outcome == diagnose.NoBootDevice && e.NothingBooted:
			e.wanted, reached, over = true, true, true
		case e.Soft:
			continue
		}
		if e.wanted && e.Soft {
			s.facts.Outcome = e.Fault
		}
		over = over || !e.Interactive
	}
	return reached, over
}
