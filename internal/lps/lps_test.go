package lps

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/bootorder"
)

const idA, idB, token = "aaaaaaaa-0000-4000-8000-000000000000", "bbbbbbbb-0000-4000-8000-000000000000", "s3cret"

var apps = []App{{ID: uuid.MustParse(idA), Name: "a"}, {ID: uuid.MustParse(idB), Name: "b", Order: bootorder.Order{Policy: bootorder.USBFirst}}}

// protoc takes and gives the values of enums without their prefixes.
func protoc(t *testing.T, action, input string) string {
	t.Helper()
	cmd := fixtures.Command(t, "protoc", action, "testdata/profile.proto")
	input = strings.NewReplacer(": USB", ": BOOT_ORDER_USB", ": NOUSB", ": BOOT_ORDER_NOUSB").Replace(input)
	cmd.Stdin = strings.NewReader(input)
	return strings.NewReplacer("BOOT_ORDER_SOURCE_", "", "BOOT_ORDER_", "").Replace(fixtures.Output(t, cmd))
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }

// newClient returns a client whose saved state gives a the order nousb.
func newClient(t *testing.T, server http.HandlerFunc) (c *Client, warnings *string) {
	t.Helper()
	s := httptest.NewServer(server)
	t.Cleanup(s.Close)
	state, err := LoadState(filepath.Join(fixtures.WriteFiles(t, map[string]string{"state": fixtures.ReadFile(t, "testdata/state-v1.json")}), "state"))
	fixtures.Check(t, err)
	warnings = new(string)
	return &Client{URL: s.URL + Path, Token: token, Format: Protobuf, State: state, Warn: func(m string) { *warnings += m + "\n" }}, warnings
}

func answering(status int, format Format, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", string(format))
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// saved returns the orders of a and b after a restart.
func saved(t *testing.T, c *Client) string {
	t.Helper()
	s, err := LoadState(c.State.path)
	if fixtures.Check(t, err); fmt.Sprint(s.Orders) != fmt.Sprint(c.State.Orders) {
		t.Errorf("the state is %v, and on the disk %v", c.State.Orders, s.Orders)
	}
	return fmt.Sprint(s.Orders[apps[0].ID], ",", s.Orders[apps[1].ID])
}

func TestAnswers(t *testing.T) {
	config := func(text string) http.HandlerFunc {
		return answering(200, Protobuf+"; charset=binary", protoc(t, "--encode=AppBootConfigList", `server_token: "`+token+`" from_a_later_version: 1 `+text))
	}
	const onlyB = `app_configs { displayname: "b" usb_boot: NOUSB }`
	for name, c := range map[string]struct {
		server        http.HandlerFunc
		want, problem string
	}{
		"the whole state": {config(onlyB), ",nousb", ""},
		"empty":           {config(""), ",", ""},
		"by id":           {config(`app_configs { id: "` + strings.ToUpper(idA) + `" usb_boot: USB }`), "usb,", ""},
		"by both":         {config(`app_configs { id: "` + idB + `" displayname: "b" usb_boot: USB }`), ",usb", ""},
		"a nil id":        {config(`app_configs { id: "` + uuid.Nil.String() + `" displayname: "b" usb_boot: USB }`), ",usb", ""},
		"the last wins":   {config(onlyB + `app_configs { displayname: "b" }`), ",", ""},
		"id against name": {config(`app_configs { id: "` + idB + `" displayname: "a" usb_boot: USB }` + onlyB), ",nousb", "entry 1 is skipped: no machine"},
		"a bad id":        {config(`app_configs { id: "vm1" displayname: "a" usb_boot: USB }` + onlyB), ",nousb", "is not a UUID"},
		"another case":    {config(`app_configs { displayname: "A" usb_boot: USB }`), ",", "no machine"},
		"no name":         {config(`app_configs { usb_boot: USB }` + onlyB), ",nousb", "no id and no name"},
		"a later order":   {config(`app_configs { displayname: "a" usb_boot: 7 }` + onlyB), ",nousb", "is not known"},

		"204":            {answering(204, "", ""), "nousb,", ""},
		"404":            {answering(404, "text/html", "gone"), ",", ""},
		"500":            {answering(500, "text/plain", token), "nousb,", "500 Internal"},
		"a redirect":     {answering(307, "", ""), "nousb,", "307"},
		"a wrong token":  {answering(200, Protobuf, protoc(t, "--encode=AppBootConfigList", `server_token: "s3cret2"`)), "nousb,", "wrong token"},
		"no body":        {answering(200, "", ""), "nousb,", "wrong token"},
		"another format": {answering(200, JSON, `{"server_token": "s3cret"}`), "nousb,", "see lps_format"},
		"cut short":      {answering(200, Protobuf, "\x0a\x20s3cret"), "nousb,", "not an AppBootConfigList"},
		"oversized":      {answering(200, Protobuf, strings.Repeat("\x0a\x06s3cret", 1<<18)), "nousb,", "over the limit"},
	} {
		client, problems := newClient(t, c.server)
		if err := client.Poll(t.Context(), apps, ""); err != nil {
			*problems += err.Error()
		}
		if got := saved(t, client); got != c.want || !strings.Contains(*problems, c.problem) || (*problems == "") != (c.problem == "") || strings.Contains(*problems, token) {
			t.Errorf("%s: got %s with %q", name, got, *problems)
		}
	}
}

func TestSilentServerKeepsTheState(t *testing.T) {
	client, _ := newClient(t, func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	})
	client.Timeout = time.Millisecond
	if err := client.Poll(t.Context(), apps, ""); !os.IsTimeout(err) || saved(t, client) != "nousb," {
		t.Errorf("got %v and %s", err, saved(t, client))
	}
}

func TestProtocReadsWhatBothSidesSend(t *testing.T) {
	var requests, answers []string
	handler := Handler(func(string, Report) Answer {
		return Answer{200, Config{token, []AppConfig{{ID: idB, Order: OrderOf(bootorder.NoUSB)}, {Name: "é"}}}}
	})
	client, _ := newClient(t, func(w http.ResponseWriter, r *http.Request) {
		var request strings.Builder
		r.Body = io.NopCloser(io.TeeReader(r.Body, &request))
		answer := httptest.NewRecorder()
		handler.ServeHTTP(answer, r)
		if r.Header.Get("Content-Type") == "application/x-proto-binary" && uuid.Validate(r.Header.Get("X-Request-Id")) == nil {
			requests, answers = append(requests, request.String()), append(answers, answer.Body.String())
		}
		answering(answer.Code, Format(answer.Header().Get("Content-Type")), answer.Body.String())(w, r)
	})
	if fixtures.Check(t, client.Poll(t.Context(), apps, bootorder.USBFirst)); len(requests) != 2 {
		t.Fatalf("there were %d requests; want one more after the change", len(requests))
	}
	const report = `apps_boot_info { id: "` + idA + `" displayname: "a" %s } apps_boot_info { id: "` + idB + `" displayname: "b" %s }`
	for got, want := range map[string]string{
		protoc(t, "--decode=AppBootInfoList", requests[0]):  fmt.Sprintf(report, "boot_order: NOUSB source: LPS", "boot_order: USB source: CONTROLLER"),
		protoc(t, "--decode=AppBootInfoList", requests[1]):  fmt.Sprintf(report, "boot_order: USB source: DEVICE_PROPERTY", "boot_order: NOUSB source: LPS"),
		protoc(t, "--decode=AppBootConfigList", answers[0]): `server_token: "s3cret" app_configs { id: "` + idB + `" usb_boot: NOUSB } app_configs { displayname: "\303\251" }`,
	} {
		if oneLine(got) != want {
			t.Errorf("got  %s\nwant %s", oneLine(got), want)
		}
	}
}

func TestJSONOfTheDocument(t *testing.T) {
	var request []byte
	client, warnings := newClient(t, func(w http.ResponseWriter, r *http.Request) {
		request, _ = io.ReadAll(r.Body)
		answering(200, JSON, `{"server_token": "s3cret", "app_configs": [
			{"id": "`+idA+`", "usb_boot": "BOOT_ORDER_USB"}, {"displayname": "b", "usb_boot": "BOOT_ORDER_LATER"}, {"displayname": "b", "usb_boot": 2}]}`)(w, r)
	})
	client.Format = JSON
	fixtures.Check(t, client.Poll(t.Context(), apps, ""))
	fixtures.WantText(t, saved(t, client)+*warnings+string(request), "usb,nousb", "entry 2 is skipped",
		`{"apps_boot_info":[{"id":"`+idA+`","displayname":"a","boot_order":"BOOT_ORDER_USB","source":"BOOT_ORDER_SOURCE_LPS"},`)
}

func TestStateOfAnotherVersionIsRefused(t *testing.T) {
	for _, text := range []string{`{"format_version": 2}`, `{"format_ver`, `{"format_version": 1, "orders": {"` + idA + `": "usb,x"}}`} {
		_, err := LoadState(fixtures.WriteFiles(t, map[string]string{"s": text}) + "/s")
		fixtures.WantError(t, err, "move it away")
	}
}

func FuzzUnmarshal(f *testing.F) {
	f.Add(Protobuf.marshal(&Config{token, []AppConfig{{idA, "a", 2}}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second Config
		_ = JSON.unmarshal(data, new(Report)) // it may fail, but not panic
		if Protobuf.unmarshal(data, &first) == nil {
			if err := Protobuf.unmarshal(Protobuf.marshal(&first), &second); err != nil || fmt.Sprint(first) != fmt.Sprint(second) {
				t.Errorf("%v became %v (%v)", first, second, err)
			}
		}
	})
}
