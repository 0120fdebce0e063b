package lps

import (
	"bytes"
	"io"
	"net/http"
	"strings"
)

// An Answer is what a server says.
type Answer struct {
	Status int
	Config
}

// Handler returns the endpoint. answer is told what a device at an address has reported.
func Handler(answer func(address string, r Report) Answer) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("POST "+Path, func(w http.ResponseWriter, r *http.Request) {
		format := Protobuf
		if mediaType(r.Header) == JSON {
			format = JSON
		}
		var report Report
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxMessage))
		if err != nil || format.unmarshal(body, &report) != nil {
			http.Error(w, "the body is not an AppBootInfoList", http.StatusBadRequest)
			return
		}
		a := answer(r.RemoteAddr, report)
		w.Header().Set("Content-Type", string(format))
		if w.WriteHeader(a.Status); hasConfig(a.Status) {
			a.Apps = append([]AppConfig{}, a.Apps...)
			_, _ = w.Write(format.marshal(&a.Config)) // the device will ask again
		}
	})
	return mux
}

func hasConfig(status int) bool { return status == http.StatusOK || status == http.StatusCreated }

// mediaType returns the content's type without its parameters.
func mediaType(h http.Header) Format {
	name, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	return Format(strings.ToLower(strings.TrimSpace(name)))
}

// InProcess takes requests straight to a handler, so that tests need no port.
type InProcess struct{ http.Handler }

// RoundTrip implements http.RoundTripper.
func (p InProcess) RoundTrip(r *http.Request) (*http.Response, error) {
	w := &recording{header: http.Header{}}
	p.ServeHTTP(w, r)
	return &http.Response{StatusCode: w.status, Header: w.header, Body: io.NopCloser(w)}, nil
}

type recording struct {
	bytes.Buffer
	header http.Header
	status int
}

func (r *recording) Header() http.Header    { return r.header }
func (r *recording) WriteHeader(status int) { r.status = status }
