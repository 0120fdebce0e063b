package step

import (
	"context"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/specs"
)

// A recital is a shell that answers each of systemctl's verbs with what a real one printed.
type recital struct {
	shell.Shell
	byVerb map[string]string
}

func (r recital) Run(_ context.Context, c shell.Command) (int, error) {
	for verb, output := range r.byVerb {
		if strings.Contains(c.Exec, verb) {
			_, err := io.WriteString(c.Stdout, output)
			return 0, err
		}
	}
	_, err := io.WriteString(c.Stderr, "Failed to connect to bus: No such file or directory\n")
	return 1, err
}

func (s sighting) verdict() string {
	switch {
	case s.isGood:
		return "pass"
	case s.failure != "":
		return "fail: " + s.failure
	}
	return "wait: " + s.state
}

func TestOnlyAnActiveUnitPasses(t *testing.T) {
	for _, c := range []struct{ load, active, sub, system, want string }{
		{"loaded", "active", "running", "starting", "pass"},
		{"loaded", "inactive", "dead", "running", "wait: it is inactive (dead)"},
		{"loaded", "activating", "auto-restart", "running", "wait: it is activating (auto-restart)"},
		{"loaded", "failed", "failed", "starting", "fail: the unit a has failed (exit-code)"},
		{"not-found", "inactive", "dead", "starting", "wait: it is not-found"},
		{"masked", "inactive", "dead", "degraded", "fail: the unit a cannot start: it is masked"},
	} {
		show := "Result=exit-code\nLoadState=" + c.load + "\nActiveState=" + c.active + "\nSubState=" + c.sub + "\n"
		guest := recital{byVerb: map[string]string{"show": show, "is-system-running": c.system + "\n"}}
		seen, err := (&Unit{Name: "a"}).look(t.Context(), system{Shell: guest})
		if err != nil || seen.verdict() != c.want {
			t.Errorf("%+v gives %q, %v", c, seen.verdict(), err)
		}
	}
}

func TestOnlyASystemThatIsRunningIsHealthy(t *testing.T) {
	for state, want := range map[string]string{
		"running":  "pass",
		"degraded": "fail: systemd is in the state degraded, and these units have failed: a.service, b.mount",
		"starting": "wait: these units are still starting: c.service",
		"stopping": "wait: systemd is in the state stopping",
	} {
		guest := recital{byVerb: map[string]string{
			"is-system-running": state + "\n",
			"list-units":        "a.service loaded failed failed A\nb.mount   loaded failed failed /b\n",
			"list-jobs":         "1  multi-user.target start waiting\n85 c.service         start running\n",
		}}
		seen, err := new(Healthy).look(t.Context(), system{Shell: guest})
		if err != nil || seen.verdict() != want {
			t.Errorf("%s gives %q, %v", state, seen.verdict(), err)
		}
	}
	seen, _ := new(Healthy).look(t.Context(), system{Shell: recital{}})
	if !strings.HasPrefix(seen.verdict(), "wait: Failed to connect") {
		t.Errorf("with no bus: %q", seen.verdict())
	}
}

func TestOnlyASocketThatListensCountsAsAPort(t *testing.T) {
	const table = `  sl  local_address rem_address   st tx_queue rx_queue
   0: 00000000:0050 00000000:0000 0A 00000000:00000000
   1: 0F02000A:0016 0202000A:01BB 01 00000000:00000000
   2: 0F02000A:1F90 0202000A:C350 06 00000000:00000000
   3: 3500007F:0035 00000000:0000 07 00000000:00000000
   0: 00000000000000000000000000000000:20FB 00000000000000000000000000000000:0000 0A 00000000:00000000
`
	if got := listeningPorts(table, specs.TCP); !slices.Equal(got, []int{80, 8443}) {
		t.Errorf("TCP listens on %v", got)
	}
	if got := listeningPorts(table, specs.UDP); !slices.Equal(got, []int{53}) {
		t.Errorf("UDP listens on %v", got)
	}
}
