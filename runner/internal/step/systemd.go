package step

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// Unit waits until a unit of systemd's is active. It fails at once if the unit has failed, or cannot start.
type Unit struct {
	patient
	Name string `json:"name"`
}

// Do implements [lab.Step].
func (u *Unit) Do(ctx context.Context, m *lab.Machine) error {
	return awaitSystemd(ctx, m, "the unit "+u.Name+" to be active", u.look)
}

// Summary implements [lab.Summarized].
func (u *Unit) Summary() string { return "unit " + u.Name }

func (u *Unit) look(ctx context.Context, s system) (sighting, error) {
	unit, err := s.systemctl(ctx, "show", "-p", "LoadState", "-p", "ActiveState", "-p", "SubState", "-p", "Result", "--", u.Name)
	if err != nil || unit.status != 0 {
		return sighting{state: unit.problem()}, err
	}
	properties := map[string]string{}
	for line := range strings.Lines(unit.stdout) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		properties[name] = value
	}
	load, active := properties["LoadState"], properties["ActiveState"]
	seen := sighting{state: fmt.Sprintf("it is %s (%s)", active, properties["SubState"]), units: []string{u.Name}}
	switch {
	case active == "active":
		seen.isGood = true
	case active == "failed":
		seen.failure = fmt.Sprintf("the unit %s has failed (%s)", u.Name, properties["Result"])
	case load != "loaded":
		// It may yet be installed, while the system is starting.
		seen.state = "it is " + load
		whole, err := s.systemctl(ctx, "is-system-running")
		if state := strings.TrimSpace(whole.stdout); state == "running" || state == "degraded" {
			seen.failure = fmt.Sprintf("the unit %s cannot start: it is %s", u.Name, load)
		}
		return seen, err
	}
	return seen, nil
}

// Healthy waits until systemd has finished starting. It fails if any unit has failed by then.
type Healthy struct{ patient }

// Do implements [lab.Step].
func (h *Healthy) Do(ctx context.Context, m *lab.Machine) error {
	return awaitSystemd(ctx, m, "systemd to finish starting", h.look)
}

// Summary implements [lab.Summarized].
func (*Healthy) Summary() string { return "healthy" }

func (*Healthy) look(ctx context.Context, s system) (sighting, error) {
	whole, err := s.systemctl(ctx, "is-system-running")
	if err != nil {
		return sighting{}, err
	}
	switch state := strings.TrimSpace(whole.stdout); state {
	case "running":
		return sighting{isGood: true}, nil
	case "degraded", "maintenance":
		failed, err := s.systemctl(ctx, "list-units", "--failed", "--plain", "--no-legend", "--full")
		seen := sighting{failure: "systemd is in the state " + state, units: column(failed.stdout, 0)}
		if seen.units != nil {
			seen.failure += ", and these units have failed: " + strings.Join(seen.units, ", ")
		}
		return seen, err
	case "initializing", "starting":
		jobs, err := s.systemctl(ctx, "list-jobs", "--plain", "--no-legend", "--full")
		units := column(linesWith(jobs.stdout, " running"), 1)
		return sighting{state: "these units are still starting: " + strings.Join(units, ", "), units: units}, err
	case "":
		return sighting{state: whole.problem()}, nil
	default:
		return sighting{state: "systemd is in the state " + state}, nil
	}
}

// A sighting is what one look at systemd showed.
type sighting struct {
	isGood bool
	// failure, unless empty, says why there is no use in waiting. Otherwise state says how things stand.
	failure, state string
	// units are those whose journal may explain that.
	units []string
}

// awaitSystemd looks until all is well, or cannot be. A failure has the journal of the units concerned.
func awaitSystemd(ctx context.Context, m *lab.Machine, awaited string, look func(context.Context, system) (sighting, error)) error {
	boot := m.Boot
	if boot == nil {
		return vm.ErrOff
	}
	return onSystem(ctx, m, check.Task{Awaited: awaited}, func(ctx context.Context, s system) error {
		var last sighting
		err := poll(ctx, func() (bool, error) {
			seen, err := look(ctx, s)
			if err == nil {
				last = seen
			}
			return seen.isGood || seen.failure != "", err
		})
		switch {
		case errors.Is(err, context.DeadlineExceeded) && last.state != "":
			message := fmt.Sprintf("timeout: after %.1fs, still waiting for %s", boot.Age().Seconds(), awaited)
			failure := failWith(diagnose.Timeout, message, s.journal(ctx, last.units), boot.Age())
			failure.Cause = textfile.Printable(last.state)
			return failure
		case err != nil || last.isGood:
			return err
		}
		return failWith(diagnose.UnitFailed, last.failure, s.journal(ctx, last.units), boot.Age())
	})
}

// systemctl fails at once in a system that does not run systemd.
func (s system) systemctl(ctx context.Context, args ...string) (reply, error) {
	exec := fmt.Sprintf("[ -d /run/systemd/system ] || exit %d; LC_ALL=C exec systemctl %s", notFound, envelope.Quote(args...))
	answer, err := s.ask(ctx, exec, "")
	if err == nil && answer.status == notFound {
		err = diagnose.Failf(diagnose.UnitFailed, "the guest does not run systemd, or has no systemctl")
	}
	return answer, err
}

// journal returns the last lines of some units in this boot, or why it cannot. It has time of its own, as the step's may be over.
func (s system) journal(ctx context.Context, units []string) string {
	const patience, mostUnits = 30 * time.Second, 5
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()

	var text strings.Builder
	for _, unit := range units[:min(len(units), mostUnits)] {
		answer, err := s.askAsRoot(ctx, "journalctl -b -q --no-pager --no-hostname -n 15 -u "+envelope.Quote(unit))
		if err != nil {
			fmt.Fprintf(&text, "the journal of %s could not be read: %v\n", unit, err)
			break
		}
		text.WriteString(answer.stdout)
		if answer.status != 0 {
			fmt.Fprintf(&text, "the journal of %s could not be read: %s\n", unit, answer.problem())
		}
	}
	return text.String()
}

// column returns one word of each line that has so many.
func column(table string, index int) (words []string) {
	for line := range strings.Lines(table) {
		if fields := strings.Fields(line); index < len(fields) {
			words = append(words, fields[index])
		}
	}
	return words
}

func linesWith(text, part string) string {
	var lines strings.Builder
	for line := range strings.Lines(text) {
		if strings.Contains(line, part) {
			lines.WriteString(line)
		}
	}
	return lines.String()
}
