package runner

import (
	"cmp"
	"slices"
)

// A timelineView shows the boots of a test's several machines on one axis of time, which begins with the first of them.
type timelineView struct {
	// Length is that of the axis, in the unit of the spans and ticks.
	Length   int64
	Duration Seconds
	Lanes    []*laneView
	// Lines are all the consoles, in the order of their times.
	Lines []timedLine
}

// A laneView is all the boots of one machine.
type laneView struct {
	Machine string
	Failed  bool
	Spans   []spanView
	Ticks   []tickView
}

type timedLine struct {
	lineView
	Machine string
}

// viewTimeline returns nil unless the boots are of several machines.
func viewTimeline(boots []bootView) *timelineView {
	boots = slices.DeleteFunc(slices.Clone(boots), func(b bootView) bool { return b.Machine == "" })
	if !slices.ContainsFunc(boots, func(b bootView) bool { return b.Machine != boots[0].Machine }) {
		return nil
	}
	t := &timelineView{}
	for _, boot := range boots {
		t.add(boot, boot.Start-boots[0].Start)
	}
	t.Length = int64(t.Duration)
	slices.SortStableFunc(t.Lines, func(a, b timedLine) int { return cmp.Compare(a.At, b.At) })
	return t
}

// add puts a boot on the axis, where it begins at a time.
func (t *timelineView) add(boot bootView, start Seconds) {
	t.Duration = max(t.Duration, start+boot.Duration)
	lane := t.laneOf(boot.Machine)
	lane.Failed = lane.Failed || boot.Failed
	for _, span := range boot.Spans {
		span.Start += int64(start)
		lane.Spans = append(lane.Spans, span)
	}
	for _, tick := range boot.Ticks {
		tick.At += start
		tick.Start = int64(tick.At)
		lane.Ticks = append(lane.Ticks, tick)
	}
	for _, line := range boot.Lines {
		line.At += start
		t.Lines = append(t.Lines, timedLine{lineView: line, Machine: boot.Machine})
	}
}

func (t *timelineView) laneOf(machine string) *laneView {
	for _, lane := range t.Lanes {
		if lane.Machine == machine {
			return lane
		}
	}
	lane := &laneView{Machine: machine}
	t.Lanes = append(t.Lanes, lane)
	return lane
}

// failedBoot returns the index of the boot in which a test failed, or -1: the last of the machine at fault.
func (r Result) failedBoot() int {
	if r.Failure == nil {
		return -1
	}
	for i, boot := range slices.Backward(r.Boots) {
		if r.Failure.Machine == "" || r.Failure.Machine == boot.Machine {
			return i
		}
	}
	return -1
}
