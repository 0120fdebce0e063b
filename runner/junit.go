package runner

import (
	"encoding/xml"
	"io"
	"strings"

	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// junitCounts has no test in both Failures and Errors.
type junitCounts struct {
	Tests    int `xml:"tests,attr"`
	Failures int `xml:"failures,attr"`
	Errors   int `xml:"errors,attr"`
}

type junitDocument struct {
	XMLName xml.Name `xml:"testsuites"`
	junitCounts
	Suite junitSuite `xml:"testsuite"`
}

type junitSuite struct {
	Name string `xml:"name,attr"`
	junitCounts
	Skipped int         `xml:"skipped,attr"`
	Time    string      `xml:"time,attr"`
	Cases   []junitCase `xml:"testcase"`
}

type junitCase struct {
	Name    string        `xml:"name,attr"`
	Class   string        `xml:"classname,attr"`
	File    string        `xml:"file,attr,omitempty"`
	Line    int           `xml:"line,attr,omitempty"`
	Time    string        `xml:"time,attr"`
	Failure *junitProblem `xml:"failure"`
	Error   *junitProblem `xml:"error"`
	Skipped *struct{}     `xml:"skipped"`
}

type junitProblem struct {
	Type    Fault  `xml:"type,attr"`
	Message string `xml:"message,attr"`
	Text    string `xml:",chardata"`
}

const junitSuiteName = "bootproof"

// WriteJUnit writes the report as JUnit XML. A fault of QEMU's says nothing of what was tested, so it is an error and not a failure.
func (r Report) WriteJUnit(w io.Writer) error { return r.junitSuite().write(w) }

// WriteUnfinishedJUnit is WriteJUnit for a run that an error has stopped. It adds a case with that error to the tests that finished.
func (r Report) WriteUnfinishedJUnit(w io.Writer, stopped error) error {
	text := textfile.Printable(stopped.Error())
	suite := r.junitSuite()
	suite.add(junitCase{
		Name:  "run",
		Class: junitSuiteName,
		Time:  Seconds(0).number(),
		Error: &junitProblem{Type: Fault(lab.OtherError), Message: headline(text), Text: text},
	})
	return suite.write(w)
}

func headline(text string) string {
	first, _, _ := strings.Cut(text, "\n")
	return first
}

func (r Report) junitSuite() *junitSuite {
	suite := &junitSuite{Name: junitSuiteName}
	var total Seconds
	for _, result := range r.Tests {
		suite.add(result.junitCase())
		total += result.Duration
	}
	suite.Time = total.number()
	return suite
}

func (r Result) junitCase() junitCase {
	c := junitCase{Name: r.Name, Class: r.File, File: r.File, Line: r.Line, Time: r.Duration.number()}
	if r.Status() == Skip {
		c.Skipped = &struct{}{}
	}
	if r.Failure == nil {
		return c
	}
	problem := &junitProblem{Type: r.Failure.Fault, Message: headline(r.Failure.Message), Text: r.String()}
	if r.Failure.Fault == QEMUFailed {
		c.Error = problem
	} else {
		c.Failure = problem
	}
	return c
}

func (s *junitSuite) add(c junitCase) {
	s.Cases = append(s.Cases, c)
	s.Tests++
	switch {
	case c.Failure != nil:
		s.Failures++
	case c.Error != nil:
		s.Errors++
	case c.Skipped != nil:
		s.Skipped++
	}
}

func (s *junitSuite) write(w io.Writer) error {
	data, err := xml.MarshalIndent(junitDocument{junitCounts: s.junitCounts, Suite: *s}, "", "  ")
	if err != nil {
		return err
	}
	_, err = io.WriteString(w, xml.Header+string(data)+"\n")
	return err
}
