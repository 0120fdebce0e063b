package source

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// ErrNotFound is in the error for a file that a server says it does not have.
var ErrNotFound = errors.New("the server has no such file")

// Access says how to reach a server. The zero value uses the environment's proxy, and any credentials in the URL.
type Access struct {
	// Proxy, unless nil, is used in place of the environment's.
	Proxy *url.URL
	// Direct uses no proxy at all.
	Direct bool
	// User and Password are sent as basic credentials to the URL's own server, unless the URL has some.
	User, Password string
}

// transport returns the connections for an access. They are shared, and closed with the Reader.
func (r *Reader) transport(access Access) http.RoundTripper {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	route := fmt.Sprint(access.Direct, access.Proxy)
	if r.transports[route] != nil {
		return guard{r.transports[route]}
	}
	t := &http.Transport{
		Proxy:             http.ProxyFromEnvironment,
		DialContext:       r.dial,
		ForceAttemptHTTP2: true,
		// Or Go would unpack a .gz that a server labels as encoded.
		DisableCompression:  true,
		MaxIdleConnsPerHost: 8,
		IdleConnTimeout:     patience,
	}
	if access.Direct {
		t.Proxy = nil
	} else if access.Proxy != nil {
		t.Proxy = http.ProxyURL(access.Proxy)
	}
	if r.transports == nil {
		r.transports = map[string]*http.Transport{}
	}
	r.transports[route] = t
	return guard{t}
}

// A guard keeps secrets out of redirected requests, and turns an answer that asks for a later try into an error.
// It lies below the code that adds credentials, so it also covers the requests that the registry library makes.
type guard struct{ next http.RoundTripper }

const maxRedirects = 10

// RoundTrip implements http.RoundTripper.
func (g guard) RoundTrip(request *http.Request) (*http.Response, error) {
	request, err := withoutSecrets(request)
	if err != nil {
		return nil, err
	}
	response, err := g.next.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if isTemporary(response.StatusCode) {
		defer response.Body.Close()
		return nil, newStatusError(response)
	}
	// Go would send a space in the query as it is, which breaks the request line.
	if location := response.Header.Get("Location"); location != "" {
		response.Header.Set("Location", strings.ReplaceAll(location, " ", "%20"))
	}
	// Go's own error for this would quote the address.
	_, err = request.URL.Parse(response.Header.Get("Location"))
	if err != nil && response.StatusCode/100 == 3 {
		defer response.Body.Close()
		return nil, permanent{errors.New("the server redirects to a malformed URL")}
	}
	return response, nil
}

// withoutSecrets returns a request as it may be sent. One that follows a redirect has no Referer,
// and none of the credentials that another server was given.
func withoutSecrets(request *http.Request) (*http.Request, error) {
	if request.Response == nil {
		return request, nil
	}
	request = request.Clone(request.Context())
	request.Header.Del("Referer")
	for redirect := request.Response; redirect != nil; redirect = redirect.Request.Response {
		earlier := redirect.Request
		if serverOf(earlier.URL) == serverOf(request.URL) {
			continue
		}
		if request.ContentLength != 0 {
			return nil, permanent{errors.New("the server redirects a sign-in to another server")}
		}
		if earlier.Header.Get("Authorization") == request.Header.Get("Authorization") {
			request.Header.Del("Authorization")
		}
	}
	return request, nil
}

// serverOf returns the scheme, host and port of a URL, in one spelling.
func serverOf(u *url.URL) string {
	port := u.Port()
	if port == "" && u.Scheme == "https" {
		port = "443"
	} else if port == "" {
		port = "80"
	}
	return u.Scheme + " " + strings.ToLower(u.Hostname()) + " " + port
}

func limitRedirects(_ *http.Request, via []*http.Request) error {
	if len(via) > maxRedirects {
		return permanent{fmt.Errorf("the server redirects more than %d times", maxRedirects)}
	}
	return nil
}

// A statusError is an answer that is not the one asked for. It has none of the server's own text, which may repeat a secret.
type statusError struct {
	status int
	// detail is added to the message.
	detail string
	// wait is what Retry-After asks for, or zero.
	wait time.Duration
}

func newStatusError(response *http.Response) *statusError {
	return &statusError{status: response.StatusCode, wait: retryAfter(response.Header)}
}

func (e *statusError) Error() string {
	return fmt.Sprintf("the server answered %d %s%s", e.status, http.StatusText(e.status), e.detail)
}

// Is makes errors.Is find ErrNotFound.
func (e *statusError) Is(target error) bool {
	return target == ErrNotFound && (e.status == http.StatusNotFound || e.status == http.StatusGone)
}

func isTemporary(status int) bool {
	return status >= http.StatusInternalServerError || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout
}

// retryAfter returns the wait that an answer asks for, in seconds or until a date. It is zero if there is none.
func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	seconds, err := strconv.ParseUint(value, 10, 32)
	if err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(seconds) * time.Second
	}
	date, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	// The server's clock may differ from this host's.
	now, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return max(date.Sub(now), 0)
}

// secretInURL matches a URL. Its groups are the parts that are not credentials or a query.
var secretInURL = regexp.MustCompile(`(\w+://)(?:[^\s"/]*@)?([^\s"?]*)[^\s"]*`)

// A redactedError is an error of the network, without the secrets of the URLs that it quotes.
type redactedError struct{ error }

func (e redactedError) Error() string {
	err := e.error
	if request, ok := errors.AsType[*url.Error](err); ok && request.Error() == err.Error() {
		err = request.Err
	}
	return secretInURL.ReplaceAllString(err.Error(), "$1$2")
}

func (e redactedError) Unwrap() error { return e.error }
