package runner

import (
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

//go:embed report.html
var pageSource string

// WriteHTML writes the report as one page that loads nothing and runs no script. Its boots need [RunOptions.Detail].
func (r Report) WriteHTML(w io.Writer) error {
	page, err := template.New("").Funcs(template.FuncMap{
		"bytes": bytesize.Format, "text": textfile.Printable, "word": shellWord,
		"share": func(part, whole int64) string { return fmt.Sprintf("%.3f", 100*float64(part)/float64(max(whole, 1))) },
		"png": func(data []byte) template.URL {
			return template.URL("data:image/png;base64," + base64.StdEncoding.EncodeToString(data))
		},
	}).Parse(pageSource)
	if err != nil {
		return err
	}
	view := pageView{Shard: r.Shard, Passed: Count(r.Tests, Pass), Failed: Count(r.Tests, Fail), Skipped: Count(r.Tests, Skip)}
	for _, t := range r.Tests {
		test := testView{Result: t}
		failed := t.failedBoot()
		for i, boot := range t.Boots {
			test.Boots = append(test.Boots, viewBoot(i+1, boot, i == failed))
		}
		test.Timeline = viewTimeline(test.Boots)
		view.Tests = append(view.Tests, test)
	}
	failedFirst := func(t testView) int { return slices.Index([]Status{Fail, Pass, Skip}, t.Status()) }
	slices.SortStableFunc(view.Tests, func(a, b testView) int { return failedFirst(a) - failedFirst(b) })
	return page.Execute(w, view)
}

type pageView struct {
	Shard                   Shard
	Passed, Failed, Skipped int
	Tests                   []testView
}

type testView struct {
	Result
	Boots []bootView
	// Timeline is nil unless the test had several machines.
	Timeline *timelineView
}

type bootView struct {
	Observed
	Number  int
	Summary string
	Failed  bool
	// Length is that of the timeline, in the unit of its spans and ticks.
	Length int64
	Spans  []spanView
	Ticks  []tickView
	Lines  []lineView
}

type spanView struct {
	Name, Label   string
	Start, Length int64
	Duration      Seconds
}

type tickView struct {
	SerialLine
	Start int64
}

// A lineView is a line of the console, cut where a marker starts and ends.
type lineView struct {
	At                    Seconds
	Before, Marker, After string
	Cause                 bool
}

func viewBoot(number int, seen Observed, failed bool) bootView {
	b := bootView{Observed: seen, Number: number, Summary: seen.summary(), Failed: failed, Length: int64(seen.Duration)}
	for i, p := range seen.Phases {
		next := Phase{Start: max(seen.Duration, p.Start)}
		if i+1 < len(seen.Phases) {
			next = seen.Phases[i+1]
		}
		label := p.Name
		if goesOn := next.Name == "" || next.Name == "firmware"; goesOn && p.Name == "loader" {
			label = "loader and after" // a quiet kernel does not say when it starts
		}
		b.Spans = append(b.Spans, spanView{p.Name, label, int64(p.Start), int64(next.Start - p.Start), next.Start - p.Start})
	}
	for _, m := range seen.Markers {
		b.Ticks = append(b.Ticks, tickView{m, int64(m.At)})
	}
	for i, l := range seen.Console {
		isCause := failed && (diagnose.IsClue(l.Text) || isLastWord(seen.Console, i))
		b.Lines = append(b.Lines, lineView{At: l.At, Before: l.Text, Cause: isCause})
	}
	for _, m := range seen.Markers {
		parts := strings.Split(strings.TrimSpace(m.Text), "\n")
		wanted := parts[len(parts)-1]
		// A line has the time of its last text, which for a prompt can be much later.
		if i := slices.IndexFunc(seen.Console, func(l SerialLine) bool { return l.At >= m.At && strings.Contains(l.Text, wanted) }); i >= 0 {
			line := &b.Lines[i]
			line.Marker = wanted
			line.Before, line.After, _ = strings.Cut(seen.Console[i].Text, wanted)
		}
	}
	return b
}

// isLastWord reports whether a line ends a console, with no clue that came later. An unfinished prompt is last however old it is.
func isLastWord(lines []SerialLine, index int) bool {
	isLaterClue := func(l SerialLine) bool { return l.At > lines[index].At && diagnose.IsClue(l.Text) }
	return index == len(lines)-1 && !slices.ContainsFunc(lines, isLaterClue)
}
