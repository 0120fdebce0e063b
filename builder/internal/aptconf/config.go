// Package aptconf reads the settings of the host's apt: its sources, keys, proxies and credentials. It runs no program.
//
// A file that is missing or that this user may not read counts as empty, so a host with no apt has no settings.
package aptconf

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/userfile"
)

// A Config is apt's configuration.
type Config struct {
	host host.Host
	// values are by name in lower case, as in "acquire::http::proxy".
	values map[string]string
	// includes counts the files and folders that #include has named.
	includes int
}

var defaults = map[string]string{
	"dir":                    "/",
	"dir::etc":               "etc/apt",
	"dir::etc::main":         "apt.conf",
	"dir::etc::parts":        "apt.conf.d",
	"dir::etc::sourcelist":   "sources.list",
	"dir::etc::sourceparts":  "sources.list.d",
	"dir::etc::trusted":      "trusted.gpg",
	"dir::etc::trustedparts": "trusted.gpg.d",
	"dir::etc::netrc":        "auth.conf",
	"dir::etc::netrcparts":   "auth.conf.d",
}

// Load reads the file that APT_CONFIG names, then apt.conf.d, and then apt.conf. The last to set a value wins.
func Load(h host.Host) *Config {
	c := &Config{host: h, values: maps.Clone(defaults)}
	c.parse(readText(h.Getenv("APT_CONFIG")))
	c.parseFolder(c.path("dir::etc::parts"))
	c.parse(readText(c.path("dir::etc::main")))
	return c
}

func readText(path string) string {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	text, _ := userfile.ReadAll(path, limits.Text) // see the package's comment
	return string(text)
}

// path returns a setting that is a path. A relative one is inside that of the setting above it.
func (c *Config) path(name string) string {
	path := c.values[name]
	for path != "" && !filepath.IsAbs(path) && !strings.HasPrefix(path, "./") && strings.Contains(name, "::") {
		name = name[:strings.LastIndex(name, "::")]
		path = filepath.Join(c.values[name], path)
	}
	return path
}

var partName = regexp.MustCompile(`^[\w:-][\w.:-]*$`)

// parts returns, in order, the files of a folder that have one of the extensions.
func parts(dir string, extensions ...string) []string {
	entries, _ := os.ReadDir(dir) // see the package's comment
	var paths []string
	for _, e := range entries {
		if partName.MatchString(e.Name()) && slices.Contains(extensions, filepath.Ext(e.Name())) {
			paths = append(paths, filepath.Join(dir, e.Name()))
		}
	}
	return paths
}

func (c *Config) parseFolder(dir string) {
	for _, path := range parts(dir, "", ".conf") {
		c.parse(readText(path))
	}
}

// configToken matches a quoted string, a directive, a comment, a mark or a word.
var configToken = regexp.MustCompile(`"[^"\n]*"|#(?:clear|include)\b|(?:#|//).*|/\*(?s:.*?)\*/|[{};]|[^\s{};"]+`)

// parse reads statements like Acquire::http::Proxy "URL"; and scopes like Acquire { ... };.
func (c *Config) parse(text string) {
	const maxDepth = 32
	var scope, words []string
	for _, token := range configToken.FindAllString(text, -1) {
		isDirective := token == "#clear" || token == "#include"
		switch {
		case !isDirective && (token[0] == '#' || strings.HasPrefix(token, "//") || strings.HasPrefix(token, "/*")):
		case token == "{" && len(scope) == maxDepth:
			return
		case token == "{":
			c.apply(scope, words)
			words = append(words, "")
			scope, words = append(scope, words[0]), nil
		case token == "}":
			c.apply(scope, words)
			scope, words = scope[:max(len(scope)-1, 0)], nil
		case token == ";":
			c.apply(scope, words)
			words = nil
		default:
			words = append(words, strings.Trim(token, `"`))
		}
	}
}

// apply carries out one statement. It passes over the items of lists, which no setting that is used here has.
func (c *Config) apply(scope, words []string) {
	const maxIncludes = 32
	if len(words) != 2 {
		return
	}
	name, value := strings.ToLower(words[0]), words[1]
	switch name {
	case "#clear":
		cleared := strings.ToLower(value) + "::"
		maps.DeleteFunc(c.values, func(other, _ string) bool { return strings.HasPrefix(other+"::", cleared) })
	case "#include":
		c.includes++
		if c.includes <= maxIncludes {
			c.parse(readText(value))
			c.parseFolder(value)
		}
	default:
		full := strings.Join(append(slices.Clone(scope), name), "::")
		c.values[strings.ToLower(full)] = value
	}
}

func isNo(value string) bool {
	return slices.Contains([]string{"no", "false", "off", "without", "disable", "0"}, strings.ToLower(value))
}

func isYes(value string) bool {
	return slices.Contains([]string{"yes", "true", "on", "with", "enable", "1"}, strings.ToLower(value))
}
