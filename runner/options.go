package runner

import (
	"cmp"
	"io"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// Options say where a machine's parts are. The zero value looks in "out" and on the default PATH.
type Options struct {
	// Out is the folder that the spec was built into. Empty means "out".
	Out string
	// Env holds KEY=value strings, which locate QEMU and become its environment.
	Env []string
	// Warn hears of what is probably a mistake. Nil drops it.
	Warn func(message string)
	// Job, unless nil, is the run of a test that the machine is for. It keeps what a report and a replay need.
	Job *Job
	// Reuse says which boots of a [SpecTest] may skip what an earlier boot has done.
	Reuse Reuse
}

func (o Options) setup(log io.Writer) lab.Setup {
	s := lab.Setup{Host: host.New(o.Env), Out: cmp.Or(o.Out, "out"), Log: log, Warn: o.Warn, States: o.userStates()}
	if s.Warn == nil {
		s.Warn = func(string) {}
	}
	return s
}

// lab returns the job's, or else one that keeps nothing.
func (o Options) lab() *lab.Lab {
	if o.Job == nil {
		return lab.New(lab.Options{})
	}
	return o.Job.lab
}
