package runner_test

import (
	"bytes"
	"context"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/runner"
)

func TestTestsRunInParallelAndReportInOrder(t *testing.T) {
	// Neither can end before the other has started.
	var both sync.WaitGroup
	both.Add(2)
	meet := runner.Test{Name: "t", Run: func(_ context.Context, log *runner.Job) (runner.Result, error) {
		both.Done()
		both.Wait()
		_, err := io.WriteString(log, "raw \x1b[m")
		return runner.Result{}, err
	}}
	results, err := runner.Run(t.Context(), []runner.Test{meet}, runner.RunOptions{Jobs: 2, Count: 2, Logs: t.TempDir()})
	fixtures.Check(t, err)
	if len(results) != 2 || results[0].Name != "t" || results[1].Name != "t#2" || fixtures.ReadFile(t, results[1].Log) != "raw \x1b[m" {
		t.Errorf("got %+v", results)
	}
}

const hostile = `]]></failure><x a="&">`

var results = []runner.Result{
	{Name: "good", File: "s.hcl", Line: 3, Duration: runner.Seconds(1500 * time.Millisecond), Boots: []runner.Observed{{From: "disk"}}},
	{Name: "bad", File: "s.hcl", Failure: &runner.Failure{Boot: 1, Fault: runner.Timeout, Message: hostile, Lines: []runner.SerialLine{{Text: hostile}}}},
	{Name: "skipped", File: "x.txtar", Skipped: true},
}

func TestJUnitKeepsGuestTextAsText(t *testing.T) {
	var out bytes.Buffer
	fixtures.Check(t, runner.Report{Tests: results}.WriteJUnit(&out))
	var got struct {
		Tests    int `xml:"tests,attr"`
		Failures int `xml:"failures,attr"`
		Cases    []struct {
			Time    string `xml:"time,attr"`
			Failure string `xml:"failure"`
		} `xml:"testsuite>testcase"`
	}
	fixtures.Check(t, xml.Unmarshal(out.Bytes(), &got))
	if got.Tests != 3 || got.Failures != 1 || got.Cases[0].Time != "1.500" || strings.Count(got.Cases[1].Failure, hostile) != 2 {
		t.Errorf("got %+v from\n%s", got, &out)
	}
}

func TestJSONFields(t *testing.T) {
	var out, compact bytes.Buffer
	fixtures.Check(t, runner.Report{Tests: results}.WriteJSON(&out))
	fixtures.Check(t, json.Compact(&compact, out.Bytes()))
	text, err := json.Marshal(hostile)
	fixtures.Check(t, err)
	fixtures.WantText(t, compact.String(),
		`{"format_version":1,"passed":1,"failed":1,"skipped":1,"tests":[`,
		`{"status":"pass","name":"good","file":"s.hcl","line":3,"seconds":1.500,"boots":[{"seconds":0.000,"from":"disk"}]}`,
		fmt.Sprintf(`"failure":{"boot":1,"fault":"timeout","message":%s,"lines":[{"at":0.000,"text":%[1]s}]}`, text))
}
