package lab

import (
	"cmp"
	"slices"
	"time"

	"github.com/bootproof/bootproof/internal/inspect"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/runner/internal/check"
)

// A Report is what was seen of one boot.
type Report struct {
	check.Facts
	// Events are the console. A guest's are there only in a lab that keeps detail, and include its commands' output.
	Events []console.Event
	// Screenshots are the paths of those that were taken.
	Screenshots []string
	// Updated are the paths of the reference pictures that were written.
	Updated []string
	// Guest is nil for a machine.
	Guest *GuestTimes
	// Machine and Began are set only for a machine of a group. lastOn is the end of the last step during which that was on.
	Machine       string
	Began, lastOn time.Time

	// These are there only in a lab that keeps detail. Drives are as at the power-on, and Screen is a PNG from a failure.
	Drives []DriveReport
	Screen []byte
}

// GuestTimes say when a guest's boot began, and when the guest was ready. Ready is zero if it never was.
type GuestTimes struct{ Began, Ready time.Time }

// A DriveReport is what a drive holds.
type DriveReport struct {
	Name string
	Size int64
	*inspect.Report
}

func (l *Lab) tell(r Report) {
	if l.Seen != nil {
		l.Seen(r)
	}
}

// Report returns what has been seen since the machine's last power-on.
func (m *Machine) Report() Report {
	if m.Boot == nil {
		return Report{}
	}
	report := *cmp.Or(m.report, &Report{})
	report.Facts = m.Boot.Facts()
	return report
}

func (m *Machine) describeDrives() (drives []DriveReport) {
	if !m.lab.Detail {
		return nil
	}
	for _, d := range vm.All[*device.Drive](m.VM.Devices()) {
		disk, err := d.Disk()
		if err != nil || d.Unplugged {
			continue // if it matters, the failure says why it cannot be read
		}
		report := inspect.Inspect(disk, inspect.Options{Arch: m.VM.Arch, MenuOnly: true})
		drives = append(drives, DriveReport{Name: d.Name, Size: disk.Size(), Report: report})
	}
	return drives
}

// Observe reports as one boot what a guest does during a call of work, which also says whether that is worth a report.
func (m *Machine) Observe(work func() (report bool)) {
	times := &GuestTimes{Began: time.Now()}
	if m.VM.Running() {
		m.Guest.Ready = times.Began
	}
	m.report = &Report{Guest: times}
	wanted := work()

	report := *m.report
	m.report = nil
	report.Duration = time.Since(times.Began)
	if !m.Guest.Ready.Before(times.Began) {
		times.Ready = m.Guest.Ready
	}
	slices.SortStableFunc(report.Events, func(a, b console.Event) int { return cmp.Compare(a.At, b.At) })
	if wanted {
		m.lab.tell(report)
	}
}

// GuestReport returns the report that steps add to. No one reads that of a guest outside [Machine.Observe].
func (m *Machine) GuestReport() *Report { return cmp.Or(m.report, &Report{}) }

// KeepEvents adds a stream of a guest's to the report that is under way.
func (m *Machine) KeepEvents(s *console.Stream) {
	if !m.lab.Detail || m.report == nil {
		return
	}
	for _, e := range s.All() {
		e.At = max(s.Time(e.At).Sub(m.report.Guest.Began), 0)
		m.report.Events = append(m.report.Events, e)
	}
}
