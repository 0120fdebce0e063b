package step

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/rules/operand"
	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// An httpRequest is the step's work in one run of a machine.
type httpRequest struct {
	*HTTP
	connect func(context.Context) (net.Conn, error)
	mask    check.Mask
	age     func() time.Duration
	// last is nil until the server has answered.
	last *httpAnswer
}

// An httpAnswer is what a server has sent.
type httpAnswer struct {
	status   int
	location string
	body     []byte
	// defect, unless empty, says why it is no good answer to any request.
	defect string
	// isCut is set if the body was too long to be read whole.
	isCut bool
}

var (
	errNoListener = errors.New("the guest is on its network, but no server answers at that port; does it listen only on 127.0.0.1?")
	errSilence    = errors.New("the server has taken the connection, but has not sent a whole answer")
)

// await asks until there is an answer, and again while that is wrong and there is time to retry.
func (r *httpRequest) await(ctx context.Context) error {
	if err := operand.URLPath(r.Path); err != nil {
		return err
	}
	var verdict, absence error
	var first time.Time
	err := poll(ctx, func() (bool, error) {
		answer, err := r.fetch(ctx)
		if err != nil {
			if ctx.Err() == nil || errors.Is(err, errSilence) {
				absence = err
			}
			return verdict != nil && time.Since(first) >= r.Retry, nil
		}
		if r.last == nil {
			first = time.Now()
		}
		r.last, verdict = answer, r.judge(answer)
		return verdict == nil || time.Since(first) >= r.Retry, nil
	})
	switch {
	case verdict != nil:
		return verdict
	case errors.Is(err, context.DeadlineExceeded) && absence != nil:
		return &shell.TimeoutError{Cause: absence.Error()}
	}
	return err
}

// fetch makes one request on a connection of its own, so that no proxy and no redirect can lead it elsewhere.
// An error means that no server has answered.
func (r *httpRequest) fetch(ctx context.Context) (*httpAnswer, error) {
	conn, err := r.connect(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })() // which ends a read

	const request = "GET %s HTTP/1.1\r\nHost: localhost\r\nUser-Agent: bootproof\r\nAccept: */*\r\nConnection: close\r\n\r\n"
	_, _ = fmt.Fprintf(conn, request, r.Path) // if it fails, so does the read
	answer := readAnswer(conn)
	switch {
	case ctx.Err() != nil:
		return nil, errSilence
	case answer == nil:
		return nil, errNoListener
	}
	return answer, nil
}

// readAnswer returns nil if the connection ends before its first byte.
func readAnswer(conn io.Reader) *httpAnswer {
	const longestHead, longestBody = bytesize.MiB, limits.Text
	limited := &io.LimitedReader{R: conn, N: longestHead}
	reader := bufio.NewReader(limited)
	if _, err := reader.Peek(1); err != nil {
		return nil
	}
	buffered, _ := reader.Peek(reader.Buffered()) // it is there
	start := bytes.Clone(buffered)

	response, err := http.ReadResponse(reader, nil)         //nolint:bodyclose // that would read all of the body
	for err == nil && response.StatusCode < http.StatusOK { // a hint, which comes ahead of the answer
		response, err = http.ReadResponse(reader, nil) //nolint:bodyclose // a hint has no body
	}
	if err != nil {
		return &httpAnswer{body: start, defect: "the answer is not HTTP"}
	}
	limited.N = 2 * longestBody
	answer := &httpAnswer{status: response.StatusCode, location: response.Header.Get("Location")}
	answer.body, err = io.ReadAll(io.LimitReader(response.Body, longestBody+1))
	answer.isCut = len(answer.body) > longestBody
	if err != nil {
		answer.defect = fmt.Sprintf("the body broke off after %d bytes", len(answer.body))
	}
	return answer
}

// judge returns a failure unless an answer is as it must be.
func (r *httpRequest) judge(answer *httpAnswer) error {
	body := string(answer.body)
	if r.mask != nil {
		body = r.mask(body)
	}
	problem := answer.defect
	if problem == "" && answer.status != r.Status {
		problem = fmt.Sprintf("the status is %d, want %d", answer.status, r.Status)
		if answer.location != "" {
			problem += fmt.Sprintf("; it leads to %.200q, and no redirect is followed", answer.location)
		}
	}
	if problem == "" && answer.isCut && r.ForCaller {
		problem = "the body is longer than " + bytesize.Format(limits.Text)
	}
	for _, marker := range r.Contains {
		found, err := bodyHas(body, marker)
		if err != nil {
			return err
		}
		if problem == "" && !found {
			problem = fmt.Sprintf("the body does not contain %s%s", marker, answer.extent())
		}
	}
	if problem == "" {
		return nil
	}
	return failWith(diagnose.WrongAnswer, textfile.Printable(r.summary()+": "+problem), firstLines(body), r.age())
}

// extent says how much of the body was searched, unless that is all.
func (a *httpAnswer) extent() string {
	if a.isCut {
		return " in its first " + bytesize.Format(limits.Text)
	}
	return ""
}

func bodyHas(body string, marker check.Marker) (bool, error) {
	if !marker.IsPattern {
		return strings.Contains(body, marker.Text), nil
	}
	return regexp.MatchString("(?m)"+marker.Text, strings.ReplaceAll(body, "\r\n", "\n"))
}

// firstLines returns as much of a body as a failure shows.
func firstLines(body string) string {
	const mostLines, mostBytes = 12, 4096
	lines := strings.SplitN(body[:min(len(body), mostBytes)], "\n", mostLines+1)
	return strings.Join(lines[:min(len(lines), mostLines)], "\n")
}
