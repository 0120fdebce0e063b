package bootenv

import (
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
)

func TestACallThatDoesNotReturnIsGivenUp(t *testing.T) {
	var b budget
	timeout, release, next := make(chan time.Time), make(chan struct{}), make(chan error)
	err := b.within(timeout, func() {
		b.running.Store("slow")
		close(timeout)
		<-release
		next <- b.check()
	})
	fixtures.WantError(t, err, `template "slow": rendering is over the limit of 20s`)
	close(release)
	fixtures.WantError(t, <-next, "over the limit of 20s")
}

// The budget starts nearly spent, so that the limit on time cannot come first on a slow host.
func TestLoopsAndIncludedTemplatesSpendSteps(t *testing.T) {
	for _, text := range []string{
		"\n{{range 9000000000000}}{{end}}",
		"\n" + `{{define "twice"}}{{if .}}{{template "twice" (sub . 1)}}{{template "twice" (sub . 1)}}{{end}}{{end}}{{template "twice" 60}}`,
	} {
		env := &BootEnv{Name: "loops", OnlyUnknown: true, Templates: []TemplateInfo{{Name: "t", Path: "t", Contents: text}}}
		c, err := Request{Library: NewLibrary(), Env: env}.newContext()
		fixtures.Check(t, err)
		c.engine.budget.steps = maxSteps - 1000
		_, err = c.renderAll()
		fixtures.WantError(t, err, "t, line 2: it is over the limit of 2000000 passes")
	}
}
