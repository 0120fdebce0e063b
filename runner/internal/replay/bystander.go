package replay

import (
	"context"
	"time"

	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// A bystander is a machine that fails during a step on another. Which step that is depends on timing.

// findSubject returns the index of the machine that had the last step's fault.
func (p *Player) findSubject() int {
	last := p.steps[len(p.steps)-1]
	i := p.lastIndex(func(s recordedStep) bool { return p.machines[s.machine].Name == last.Bystander })
	if last.Bystander == "" || i < 0 {
		return last.machine
	}
	return p.steps[i].machine
}

// isBystandersFault reports whether a failure is the recorded one, in a machine that stood by then or does now.
func (p *Player) isBystandersFault(failure *diagnose.Failure, now lab.Entry, failed recordedStep) bool {
	stoodBy := now.Bystander != "" || failed.Bystander != ""
	return stoodBy && failure.Fault == failed.Fault && failure.Machine == p.machines[p.subject].Name
}

// linger gives a bystander time to fail, after the step during which it once did has passed.
func (p *Player) linger(ctx context.Context, s recordedStep) (lab.Entry, error) {
	const patience = 30 * time.Second
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := p.open[s.machine].Linger(ctx)
	if failure := diagnose.FailureIn(err); failure != nil {
		return lab.Entry{Fault: failure.Fault, Bystander: failure.Machine}, err
	}
	if err != nil {
		return lab.Entry{Fault: lab.OtherError}, err
	}
	return lab.Entry{}, nil
}
