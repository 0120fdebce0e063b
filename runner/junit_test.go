package runner_test

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/runner"
)

var oneOfEach = runner.Report{Tests: []runner.Result{
	{Name: "passes"},
	{Name: "skips", Skipped: true},
	{Name: "hangs", Failure: &runner.Failure{Fault: runner.Timeout, Message: "\x00\x1b[m\xff"}},
	{Name: "crashes", Failure: &runner.Failure{Fault: runner.QEMUFailed, Message: "QEMU ended\nat once"}},
}}

// wantInXML has libxml2 evaluate each XPath expression.
func wantInXML(t *testing.T, document string, values map[string]string) {
	t.Helper()
	file := filepath.Join(fixtures.WriteFiles(t, map[string]string{"junit.xml": document}), "junit.xml")
	for path, want := range values {
		got := strings.TrimSpace(fixtures.Judge(t, "xmllint", "--xpath", "string("+path+")", file))
		if got != want {
			t.Errorf("%s is %q, want %q, in\n%s", path, got, want, document)
		}
	}
}

func TestJUnitTellsErrorsFromFailures(t *testing.T) {
	var out strings.Builder
	fixtures.Check(t, oneOfEach.WriteJUnit(&out))
	wantInXML(t, out.String(), map[string]string{
		"/testsuites/@failures":            "1",
		"/testsuites/@errors":              "1",
		"//testsuite/@tests":               "4",
		"//testsuite/@failures":            "1",
		"//testsuite/@errors":              "1",
		"//testsuite/@skipped":             "1",
		"count(//testcase/*)":              "3",
		"//testcase[failure]/@name":        "hangs",
		"//testcase[error]/@name":          "crashes",
		"//testcase/error[@type]/@message": "QEMU ended",
	})
}

func TestJUnitOfAStoppedRunKeepsWhatFinished(t *testing.T) {
	var out strings.Builder
	fixtures.Check(t, oneOfEach.WriteUnfinishedJUnit(&out, errors.New("no firmware\ninstall ovmf")))
	wantInXML(t, out.String(), map[string]string{
		"/testsuites/@tests":            "5",
		"//testsuite/@errors":           "2",
		"//testcase[@name='run']/error": "no firmware\ninstall ovmf",
	})
}
