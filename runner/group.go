package runner

import (
	"context"

	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/runner/internal/step"
)

// A Group is machines that run side by side, on networks that no other machine is on. The zero value has none.
//
// The group and its machines are for one goroutine. During any call on one of them, the others that are on are judged too:
// for faults, and for what their last [VM.Await] rejected. The call then returns that machine's [*Failure], which names it.
// Checkpoints and sweeps are refused while a group has more than one machine.
type Group struct{ machines lab.Group }

// Add makes a machine one of the group, until it is closed. Only the first may be on.
func (g *Group) Add(vm *VM) error {
	return vm.do(context.Background(), &step.Join{Group: &g.machines})
}
