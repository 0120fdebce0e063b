package aptconf

import (
	"errors"
	"net/netip"
	"net/url"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/source"
)

// Access returns the proxy and the credentials that apt would use for a URL.
func (c *Config) Access(u *url.URL) (source.Access, error) {
	var access source.Access
	access.User, access.Password = c.credentials(u)
	proxy := c.proxy(u)
	if proxy == "" {
		return access, nil
	}
	if proxy == direct || isNo(proxy) {
		access.Direct = true
		return access, nil
	}
	if !strings.Contains(proxy, "://") {
		proxy = "http://" + proxy
	}
	address, err := url.Parse(proxy)
	if err != nil || address.Host == "" {
		return access, errors.New("the proxy's URL, in apt's configuration or the environment, is malformed")
	}
	// A proxy on another machine cannot reach this one's loopback.
	if isLoopback(u.Hostname()) && !isLoopback(address.Hostname()) {
		access.Direct = true
		return access, nil
	}
	access.Proxy = address
	return access, nil
}

const direct = "DIRECT"

// proxy returns the proxy for a URL, or "" to leave the choice to the process's environment.
func (c *Config) proxy(u *url.URL) string {
	name := strings.ToLower(u.Hostname())
	// What is not set for https is as for http.
	for _, scheme := range []string{u.Scheme, "http"} {
		if proxy := c.values["acquire::"+scheme+"::proxy::"+name]; proxy != "" {
			return proxy
		}
	}
	if c.isExempt(name) {
		return direct
	}
	for _, scheme := range []string{u.Scheme, "http"} {
		if proxy := c.values["acquire::"+scheme+"::proxy"]; proxy != "" {
			return proxy
		}
	}
	// Go's own reading of the environment never uses a proxy for loopback.
	if isLoopback(name) {
		return c.host.Getenv(u.Scheme + "_proxy")
	}
	return ""
}

// isExempt reports whether no_proxy lists a host or one of its domains.
func (c *Config) isExempt(name string) bool {
	list := c.host.Getenv("no_proxy") + "," + c.host.Getenv("NO_PROXY")
	for domain := range strings.SplitSeq(strings.ToLower(list), ",") {
		domain = strings.TrimPrefix(strings.TrimSpace(domain), ".")
		if domain == "*" || domain != "" && strings.HasSuffix("."+name, "."+domain) {
			return true
		}
	}
	return false
}

func isLoopback(name string) bool {
	address, err := netip.ParseAddr(name)
	return name == "localhost" || err == nil && address.IsLoopback()
}

// credentials returns those of the first entry in auth.conf and auth.conf.d that is for a URL.
func (c *Config) credentials(u *url.URL) (user, password string) {
	files := append([]string{c.path("dir::etc::netrc")}, parts(c.path("dir::etc::netrcparts"), ".conf")...)
	for _, file := range files {
		user, password = findCredentials(readText(file), u)
		if user != "" || password != "" {
			break
		}
	}
	return user, password
}

func findCredentials(text string, u *url.URL) (user, password string) {
	var words []string
	for line := range strings.Lines(text) {
		if !strings.HasPrefix(strings.TrimSpace(line), "#") {
			words = append(words, strings.Fields(line)...)
		}
	}
	matches := false
	for i := 0; i+1 < len(words); i++ {
		value := strings.Trim(words[i+1], `"`)
		switch words[i] {
		case "machine":
			if matches {
				return user, password
			}
			matches = machineMatches(value, u)
			user, password = "", ""
		case "login":
			user = value
		case "password":
			password = value
		default:
			continue
		}
		i++
	}
	if !matches {
		return "", ""
	}
	return user, password
}

// machineMatches reports whether [SCHEME://]HOST[:PORT][/PATH] covers a URL.
// As in apt, one without a scheme is only for https, which keeps a password from being sent in the clear.
func machineMatches(machine string, u *url.URL) bool {
	if !strings.Contains(machine, "://") {
		machine = "https://" + machine
	}
	m, err := url.Parse(machine)
	if err != nil || m.Scheme != u.Scheme || !strings.EqualFold(m.Hostname(), u.Hostname()) {
		return false
	}
	return (m.Port() == "" || m.Port() == u.Port()) && strings.HasPrefix(u.Path+"/", m.Path)
}
