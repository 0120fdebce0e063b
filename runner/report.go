package runner

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
)

// reportVersion goes up when a JSON field changes its meaning or goes away.
const reportVersion = 1

// A Report is the results of a run.
type Report struct {
	// Shard is zero unless the run was one.
	Shard Shard
	Tests []Result
}

type jsonReport struct {
	FormatVersion int        `json:"format_version"`
	Shard         Shard      `json:"shard,omitzero"`
	Passed        int        `json:"passed"`
	Failed        int        `json:"failed"`
	Skipped       int        `json:"skipped"`
	Tests         []jsonTest `json:"tests"`
}

type jsonTest struct {
	Status Status `json:"status"`
	Result
}

// WriteJSON writes the report as one JSON document.
func (r Report) WriteJSON(w io.Writer) error {
	report := jsonReport{reportVersion, r.Shard, Count(r.Tests, Pass), Count(r.Tests, Fail), Count(r.Tests, Skip), []jsonTest{}}
	for _, t := range r.Tests {
		report.Tests = append(report.Tests, jsonTest{t.Status(), t})
	}
	text, err := json.MarshalIndent(report, "", "  ")
	if err == nil {
		// CI runners take ##[ for the start of a command, wherever it stands in a line.
		_, err = w.Write(append(bytes.ReplaceAll(text, []byte("##["), []byte(`#\u0023[`)), '\n'))
	}
	return err
}

// ParseReport undoes WriteJSON.
func ParseReport(text []byte) (Report, error) {
	var report jsonReport
	switch err := json.Unmarshal(text, &report); {
	case err != nil || report.FormatVersion == 0 || report.Tests == nil:
		return Report{}, errors.Join(errors.New("it is not the output of test --json"), err)
	case report.FormatVersion != reportVersion:
		return Report{}, fmt.Errorf("it has format version %d; this bootproof reads version %d", report.FormatVersion, reportVersion)
	}
	r := Report{Shard: report.Shard}
	for _, t := range report.Tests {
		if t.Skipped = t.Status == Skip; t.Result.Status() != t.Status {
			return Report{}, fmt.Errorf("its test %q has the status %q, which does not go with its failure", t.Name, t.Status)
		}
		r.Tests = append(r.Tests, t.Result)
	}
	return r, nil
}

// Merge makes one report of several. If any is of a shard, each shard must be there once, and their parts of a sweep become one result.
func Merge(reports ...Report) (merged Report, err error) {
	reports = slices.SortedStableFunc(slices.Values(reports), func(a, b Report) int { return a.Shard.Index - b.Shard.Index })
	if err := checkShards(reports); err != nil {
		return merged, err
	}
	for _, r := range reports {
		earlier := len(merged.Tests)
		for _, t := range r.Tests {
			i := slices.IndexFunc(merged.Tests[:earlier], func(other Result) bool { return other.Name == t.Name && other.File == t.File })
			if i >= 0 && r.Shard.Count > 0 && (t.Sweep != nil || merged.Tests[i].Sweep != nil) {
				merged.Tests[i] = mergeSweeps(merged.Tests[i], t)
			} else {
				merged.Tests = append(merged.Tests, t)
			}
		}
	}
	return merged, nil
}

func checkShards(sorted []Report) error {
	var count int
	for _, r := range sorted {
		count = max(count, r.Shard.Count)
	}
	for i := 0; count > 0 && i < max(count, len(sorted)); i++ {
		switch due := (Shard{i + 1, count}); {
		case i < len(sorted) && sorted[i].Shard.Count != count:
			return fmt.Errorf("the reports are not all of a run in %d shards", count)
		case i < len(sorted) && sorted[i].Shard.Index <= i:
			return fmt.Errorf("shard %s is there twice", sorted[i].Shard)
		case i >= len(sorted) || sorted[i].Shard != due:
			return fmt.Errorf("shard %s is missing", due)
		}
	}
	return nil
}

// mergeSweeps keeps the first failure. Each shard has recorded a boot of its own, so their numbers of states may differ a little.
func mergeSweeps(a, b Result) Result {
	x, y := *cmp.Or(a.Sweep, &Sweep{}), *cmp.Or(b.Sweep, &Sweep{})
	total, tried, inferred := a.Duration+b.Duration, x.Tried+y.Tried, x.Inferred+y.Inferred
	if a.Failure == nil && b.Failure != nil {
		a = b
	}
	if y.States > x.States {
		x = y
	}
	x.Tried, x.Inferred, x.States = tried, inferred, max(x.States, tried)
	a.Duration, a.Sweep = total, &x
	return a
}
