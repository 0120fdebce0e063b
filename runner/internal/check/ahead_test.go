package check

import (
	"testing"
	"time"

	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/resume"
	"github.com/bootproof/bootproof/specs"
)

func TestABootSkipsAheadOnlyAsFarAsItsTestWouldHaveWaited(t *testing.T) {
	answers := []specs.Answer{{Prompt: specs.Marker{Text: "Passphrase: "}}}
	for name, c := range map[string]struct {
		boot      specs.Boot
		thenShell bool
		console   string
		quiet     time.Duration
		want      bool
	}{
		"a marker is to come":         {boot: specs.Boot{Expect: markers("a", "b")}, console: "a\n", want: true},
		"all markers have come":       {boot: specs.Boot{Expect: markers("a", "b")}, console: "a\nb\n"},
		"they came in another order":  {boot: specs.Boot{Expect: markers("a", "b")}, console: "b\na\n", want: true},
		"the outcome is to come":      {boot: specs.Boot{Expect: markers("a"), Outcome: specs.PowerOff}, console: "a\n", want: true},
		"only the drive is asserted":  {boot: specs.Boot{From: "disk"}, console: "a\n"},
		"a prompt is to come":         {boot: specs.Boot{Expect: markers("b"), Answers: answers}, console: "a\n", want: true},
		"a prompt has come":           {boot: specs.Boot{Expect: markers("b"), Answers: answers}, console: "Passphrase: "},
		"steps wait for the shell":    {thenShell: true, console: "a\n", want: true},
		"steps would have logged in":  {thenShell: true, console: "box login: ", quiet: time.Second},
		"steps would have tried that": {thenShell: true, console: "a\n", quiet: time.Minute},
	} {
		at := resume.Moment{Age: 2*time.Second + c.quiet, OSSince: time.Second}
		stream := console.NewStream()
		stream.Replay([]console.Chunk{{At: 2 * time.Second, Data: []byte(c.console)}}, at.Age)
		stream.Flush()
		at.Events = stream.All()
		if got := (Plan{Checks: OfBoot(&c.boot), ThenShell: c.thenShell}).Accepts(at); got != c.want {
			t.Errorf("where %s, the state is accepted: %t", name, got)
		}
	}
}
