package step

import (
	"bytes"
	"context"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// ask runs a step against a server that sends each answer in turn, and the last one from then on. It also returns the first request.
func ask(ctx context.Context, h HTTP, answers ...string) (request string, err error) {
	requests := make(chan string, 1)
	connect := func(context.Context) (net.Conn, error) {
		answer := answers[0]
		if len(answers) > 1 {
			answers = answers[1:]
		}
		ours, theirs := net.Pipe()
		go func() {
			defer theirs.Close()
			buf := make([]byte, 4096)
			n, _ := theirs.Read(buf)
			select {
			case requests <- string(buf[:n]):
			default:
			}
			_, _ = io.WriteString(theirs, answer)
		}()
		return ours, nil
	}
	h.Forward, h.Path = "web", "/a?b=c"
	r := &httpRequest{HTTP: &h, connect: connect, age: func() time.Duration { return 0 }}
	err = r.await(ctx)
	return <-requests, err
}

const (
	welcome     = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nWel\r\n9\r\ncome\r\nv12\r\n0\r\n\r\n"
	unavailable = "HTTP/1.0 503 Not yet\r\n\r\nstarting"
	redirect    = "HTTP/1.1 302 Found\r\nLocation: /login\r\nContent-Length: 0\r\n\r\n"
)

func TestAnAnswerPassesOnlyIfItIsAsClaimed(t *testing.T) {
	text := func(s string) []check.Marker { return []check.Marker{{Text: "Welcome"}, {Text: s}} }
	pattern := func(s string) []check.Marker { return []check.Marker{{Text: s, IsPattern: true}} }
	long := "HTTP/1.0 200 OK\r\n\r\nWelcome" + strings.Repeat(" ", limits.Text) + "end"
	for _, c := range []struct {
		step            HTTP
		answer, problem string
	}{
		{HTTP{Status: 200, Contains: text("v12")}, welcome, ""},
		{HTTP{Status: 200, Contains: text("chunked")}, welcome, `the body does not contain "chunked"`},
		{HTTP{Status: 200, Contains: pattern(`^Welcome$`)}, welcome, ""},
		{HTTP{Status: 200, Contains: pattern(`^v\d$`)}, welcome, "does not contain pattern("},
		{HTTP{Status: 200}, "HTTP/1.1 103 Early Hints\r\n\r\n" + welcome, ""},
		{HTTP{Status: 404}, welcome, "the status is 200, want 404"},
		{HTTP{Status: 200}, unavailable, "the status is 503, want 200"},
		{HTTP{Status: 302}, redirect, ""},
		{HTTP{Status: 200}, redirect, `it leads to "/login"`},
		{HTTP{Status: 200}, "SSH-2.0-OpenSSH\r\n", "the answer is not HTTP"},
		{HTTP{Status: 200}, "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf", "broke off after 4 bytes"},
		{HTTP{Status: 200, Contains: text("end")}, long, "in its first 16"},
	} {
		request, err := ask(t.Context(), c.step, c.answer)
		fixtures.WantText(t, request, "GET /a?b=c HTTP/1.1\r\n")
		failure := diagnose.FailureIn(err)
		failsSo := failure != nil && failure.Fault == diagnose.WrongAnswer && strings.Contains(failure.Message, c.problem)
		if c.problem == "" && err != nil || c.problem != "" && !failsSo {
			t.Errorf("%.60q gives %v, want %q", c.answer, err, c.problem)
		}
	}
}

func TestARequestWaitsForTheServerAndRetriesOnlyIfAsked(t *testing.T) {
	_, err := ask(t.Context(), HTTP{Status: 200}, "", unavailable, welcome)
	fixtures.WantError(t, err, "the status is 503")
	_, err = ask(t.Context(), HTTP{Status: 200, Retry: time.Hour}, unavailable, "", welcome)
	fixtures.Check(t, err)
	_, err = ask(t.Context(), HTTP{Status: 200, Retry: time.Millisecond}, unavailable)
	fixtures.WantError(t, err, "the status is 503")
}

func FuzzReadAnswer(f *testing.F) {
	f.Add([]byte(welcome))
	f.Add([]byte(redirect))
	f.Fuzz(func(t *testing.T, sent []byte) {
		answer := readAnswer(bytes.NewReader(sent))
		if (answer == nil) != (len(sent) == 0) || answer != nil && len(answer.body) > len(sent) {
			t.Errorf("%q gives %+v", sent, answer)
		}
	})
}
