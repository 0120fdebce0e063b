package runner

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/specs"
)

// A Result is how one run of a test went.
type Result struct {
	Name string `json:"name"`
	// File and Line are where the test is written.
	File     string  `json:"file"`
	Line     int     `json:"line,omitempty"`
	Duration Seconds `json:"seconds"`
	// Log is the path of the raw serial output.
	Log string `json:"log,omitempty"`
	// MachineLogs has that of each of several machines, by its name. Log then has the lines of them all, after their names.
	MachineLogs map[string]string `json:"machine_logs,omitempty"`
	// Boots are in the order in which they began.
	Boots []Observed `json:"boots,omitempty"`
	// Sweep is nil unless power cuts were tried.
	Sweep *Sweep `json:"power_cuts,omitempty"`
	// Failure is nil unless the test failed.
	Failure *Failure `json:"failure,omitempty"`
	// Bundle is the path of the file that replays the failure.
	Bundle string `json:"bundle,omitempty"`
	// Skipped is set if a script chose not to run.
	Skipped bool `json:"-"`
}

// Status is "pass", "fail" or "skip".
type Status string

// The statuses.
const (
	Pass Status = "pass"
	Fail Status = "fail"
	Skip Status = "skip"
)

// Status sums up the result.
func (r Result) Status() Status {
	switch {
	case r.Failure != nil:
		return Fail
	case r.Skipped:
		return Skip
	}
	return Pass
}

// Count returns how many results have a status.
func Count(results []Result, status Status) (n int) {
	for _, r := range results {
		if r.Status() == status {
			n++
		}
	}
	return n
}

// Observed is what was seen of one power-on.
type Observed struct {
	// Machine and Start are set only in a test that has several machines. Start is the time from the start of the test.
	Machine string  `json:"machine,omitempty"`
	Start   Seconds `json:"start,omitempty"`

	Duration Seconds `json:"seconds"`
	// ResumedAt is the age of the saved state that the boot went on from, or zero. Its other times include that.
	ResumedAt Seconds `json:"resumed_at,omitempty"`
	// WhyCold says why an incremental boot could use no saved state, unless that is just for want of one.
	WhyCold string `json:"why_cold,omitempty"`
	// Order is the boot order, or empty for the firmware's own.
	Order       string            `json:"order,omitempty"`
	OrderSource specs.OrderSource `json:"order_source,omitempty"`
	// LPSError says why the profile server's answer was not taken.
	LPSError string `json:"lps_error,omitempty"`
	// From is the drive that the firmware started, if that is known.
	From string `json:"from,omitempty"`
	// Entry is the id of the entry that systemd-boot started, in lower case, if it did.
	Entry string `json:"entry,omitempty"`
	// Outcome is how the boot ended, unless the test ended it.
	Outcome string `json:"outcome,omitempty"`
	// Fetched are the paths that the machine got from its provisioner, and Missed those that were not there.
	Fetched []string `json:"fetched,omitempty"`
	Missed  []string `json:"missed,omitempty"`
	// ExitCode is that of a guest's last command, if it was waited for.
	ExitCode *int `json:"exit_code,omitempty"`
	// Screenshots are the paths of those that were taken.
	Screenshots []string `json:"screenshots,omitempty"`
	// Updated are the paths of the reference pictures that were written, and so not compared.
	Updated []string `json:"updated,omitempty"`
	// Markers are the texts that met expectations.
	Markers []SerialLine `json:"markers,omitempty"`
	// Steps are those that passed, each with the time at which it ended.
	Steps []SerialLine `json:"steps,omitempty"`
	// Ports has the host's port of each forward.
	Ports map[string]int `json:"ports,omitempty"`

	// The rest is there only in a detailed run. Drives are as at the power-on.
	Phases []Phase       `json:"phases,omitempty"`
	Drives []DriveLayout `json:"drives,omitempty"`
	// Console has the first and the last lines, and those that were quoted or matched.
	Console []SerialLine `json:"console,omitempty"`
	// Screen is a PNG of the display at a failure.
	Screen []byte `json:"screen,omitempty"`
}

// A SerialLine is printable text from the console, with the time since power-on.
type SerialLine struct {
	At   Seconds `json:"at"`
	Text string  `json:"text"`
}

// String returns the result as the terminal shows it.
func (r Result) String() string {
	if r.Failure == nil {
		text := fmt.Sprintf("%s %s (%s)", strings.ToUpper(string(r.Status())), r.Name, r.Duration)
		for i, boot := range r.Boots {
			text += fmt.Sprintf("\n  boot %d: %s", i+1, boot.summary())
		}
		if r.Sweep != nil {
			text += "\n  " + r.Sweep.String()
		}
		return text
	}
	place := r.File
	if r.Line > 0 {
		place += ":" + strconv.Itoa(r.Line)
	}
	detail := r.Failure.Error()
	if r.Sweep != nil {
		detail += "\n" + r.Sweep.String()
	}
	if r.Log != "" {
		detail += "\nlog: " + r.Log
	}
	if own := r.MachineLogs[r.Failure.Machine]; own != "" {
		detail += "\nlog of machine." + r.Failure.Machine + ": " + own
	}
	if r.Bundle != "" {
		detail += "\nreplay: bootproof replay " + shellWord(r.Bundle)
	}
	return fmt.Sprintf("FAIL %s (%s)  %s\n  %s", r.Name, r.Duration, place, strings.ReplaceAll(detail, "\n", "\n  "))
}

var plainWord = regexp.MustCompile(`^[\w./][\w./#+-]*$`)

func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return envelope.Quote(text)
}

func (o Observed) summary() string {
	var facts []string
	if o.Machine != "" {
		facts = append(facts, "machine."+o.Machine)
	}
	if o.ResumedAt > 0 {
		facts = append(facts, fmt.Sprint("resumed at ", o.ResumedAt))
	}
	if o.WhyCold != "" {
		facts = append(facts, fmt.Sprintf("cold (%s)", o.WhyCold))
	}
	if o.Order != "" {
		facts = append(facts, fmt.Sprintf("order %s (%s)", o.Order, o.OrderSource))
	}
	if o.From != "" {
		facts = append(facts, "from "+o.From)
	}
	if o.Entry != "" {
		facts = append(facts, "entry "+o.Entry)
	}
	if o.Fetched != nil {
		facts = append(facts, fmt.Sprintf("%d files fetched", len(o.Fetched)))
	}
	if n := len(o.Markers); n > 0 {
		facts = append(facts, fmt.Sprintf("%.60q at %s", o.Markers[n-1].Text, o.Markers[n-1].At))
	}
	if o.Steps != nil {
		facts = append(facts, summarizeSteps(o.Steps))
	}
	if o.Outcome != "" {
		facts = append(facts, fmt.Sprintf("%s at %s", o.Outcome, o.Duration))
	}
	if o.ExitCode != nil {
		facts = append(facts, fmt.Sprint("exit code ", *o.ExitCode))
	}
	facts = append(facts, o.Screenshots...)
	for _, path := range o.Updated {
		facts = append(facts, "updated "+path+" (not compared)")
	}
	return strings.Join(facts, ", ")
}

// Seconds is a duration that is written as a number of seconds.
type Seconds time.Duration

func (s Seconds) String() string { return fmt.Sprintf("%.1fs", time.Duration(s).Seconds()) }

func (s Seconds) number() string { return fmt.Sprintf("%.3f", time.Duration(s).Seconds()) }

// MarshalJSON implements json.Marshaler.
func (s Seconds) MarshalJSON() ([]byte, error) { return []byte(s.number()), nil }

// UnmarshalJSON implements json.Unmarshaler.
func (s *Seconds) UnmarshalJSON(data []byte) error {
	d, err := time.ParseDuration(string(data) + "s")
	*s = Seconds(d)
	return err
}
