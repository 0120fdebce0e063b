package runner

import (
	"encoding/xml"
	"io"
	"strings"
)

type junitSuite struct {
	Name     string      `xml:"name,attr"`
	Tests    int         `xml:"tests,attr"`
	Failures int         `xml:"failures,attr"`
	Skipped  int         `xml:"skipped,attr"`
	Time     string      `xml:"time,attr"`
	Cases    []junitCase `xml:"testcase"`
}

type junitCase struct {
	Name    string        `xml:"name,attr"`
	Class   string        `xml:"classname,attr"`
	File    string        `xml:"file,attr"`
	Line    int           `xml:"line,attr,omitempty"`
	Time    string        `xml:"time,attr"`
	Failure *junitFailure `xml:"failure"`
	Skipped *struct{}     `xml:"skipped"`
}

type junitFailure struct {
	Type    Fault  `xml:"type,attr"`
	Message string `xml:"message,attr"`
	Text    string `xml:",chardata"`
}

// WriteJUnit writes the report as JUnit XML.
func (r Report) WriteJUnit(w io.Writer) error {
	results := r.Tests
	suite := junitSuite{Name: "bootproof", Tests: len(results), Failures: Count(results, Fail), Skipped: Count(results, Skip)}
	var total Seconds
	for _, r := range results {
		c := junitCase{Name: r.Name, Class: r.File, File: r.File, Line: r.Line, Time: r.Duration.number()}
		if r.Skipped {
			c.Skipped = &struct{}{}
		}
		if f := r.Failure; f != nil {
			headline, _, _ := strings.Cut(f.Message, "\n")
			c.Failure = &junitFailure{Type: f.Fault, Message: headline, Text: r.String()}
		}
		suite.Cases, total = append(suite.Cases, c), total+r.Duration
	}
	suite.Time = total.number()
	data, err := xml.MarshalIndent(struct {
		XMLName  xml.Name   `xml:"testsuites"`
		Tests    int        `xml:"tests,attr"`
		Failures int        `xml:"failures,attr"`
		Suite    junitSuite `xml:"testsuite"`
	}{Tests: suite.Tests, Failures: suite.Failures, Suite: suite}, "", "  ")
	if err == nil {
		_, err = io.WriteString(w, xml.Header+string(data)+"\n")
	}
	return err
}
