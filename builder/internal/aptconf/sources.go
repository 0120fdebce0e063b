package aptconf

import (
	"math"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/deb822"
)

// A Source is one suite at one address, as a line of sources.list gives it.
type Source struct {
	// Mirrors are http, https and file URLs that have the same content, the best first. There is at least one.
	Mirrors    []*url.URL
	Suite      string
	Components []string
	// Trusted needs no signature, and AllowExpired does not check Valid-Until.
	Trusted, AllowExpired bool

	file          string
	signedBy      string
	architectures []string
}

// Sources returns the sources of binary packages for an architecture, but for those whose transport is not supported.
// One that is set up only for other architectures comes last, as its mirror may have this one too.
func (c *Config) Sources(arch string) []Source {
	files := append([]string{c.path("dir::etc::sourcelist")}, parts(c.path("dir::etc::sourceparts"), ".list", ".sources")...)
	var fitting, others []Source
	for _, file := range files {
		for _, stanza := range parseSources(readText(file), filepath.Ext(file) == ".sources") {
			for _, s := range c.expand(stanza, arch) {
				s.file = filepath.Base(file)
				if s.isFor(arch) {
					fitting = append(fitting, s)
				} else {
					others = append(others, s)
				}
			}
		}
	}
	return append(fitting, others...)
}

func (s Source) isFor(arch string) bool {
	return len(s.architectures) == 0 || slices.Contains(s.architectures, arch)
}

// parseSources reads either form of a file into the stanzas of the newer one.
func parseSources(text string, isDeb822 bool) []deb822.Stanza {
	var stanzas []deb822.Stanza
	var uncommented []byte
	for line := range strings.Lines(text) {
		switch {
		case !isDeb822:
			stanzas = append(stanzas, parseLine(line))
		case line[0] != '#':
			uncommented = append(uncommented, line...)
		}
	}
	if isDeb822 {
		stanzas, _ = deb822.ParseAll(uncommented) // the text is within the limit
	}
	return stanzas
}

// oneLine matches: TYPE [OPTIONS] URI SUITE COMPONENTS.
var oneLine = regexp.MustCompile(`^\s*(\S+)\s+(?:\[([^\]]*)\]\s*)?(\S+)\s+(\S+)(.*)`)

func parseLine(line string) deb822.Stanza {
	line, _, _ = strings.Cut(line, "#")
	match := oneLine.FindStringSubmatch(strings.ReplaceAll(line, `"`, ""))
	if match == nil {
		return nil
	}
	stanza := deb822.Stanza{}
	for option := range strings.FieldsSeq(match[2]) {
		name, value, _ := strings.Cut(option, "=")
		if name == "arch" {
			name = "architectures"
		}
		stanza[name] = strings.ReplaceAll(value, ",", " ")
	}
	stanza["types"] = match[1]
	stanza["uris"] = match[3]
	stanza["suites"] = match[4]
	stanza["components"] = match[5]
	return stanza
}

// expand returns a source for each address and suite of a stanza.
func (c *Config) expand(stanza deb822.Stanza, arch string) []Source {
	if !slices.Contains(stanza.Words("types"), "deb") || isNo(stanza["enabled"]) {
		return nil
	}
	checksExpiry := stanza["check-valid-until"]
	if checksExpiry == "" {
		checksExpiry = c.values["acquire::check-valid-until"]
	}
	var sources []Source
	for _, uri := range stanza.Words("uris") {
		mirrors := mirrorsOf(strings.ReplaceAll(uri, "$(ARCH)", arch))
		if len(mirrors) == 0 {
			continue
		}
		for _, suite := range stanza.Words("suites") {
			sources = append(sources, Source{
				Mirrors:       mirrors,
				Suite:         strings.ReplaceAll(suite, "$(ARCH)", arch),
				Components:    stanza.Words("components"),
				Trusted:       isYes(stanza["trusted"]),
				AllowExpired:  isNo(checksExpiry),
				signedBy:      stanza["signed-by"],
				architectures: stanza.Words("architectures"),
			})
		}
	}
	return sources
}

// mirrorsOf returns the URL that a source's address is, or the URLs in the file that it names.
func mirrorsOf(uri string) []*url.URL {
	if list, ok := strings.CutPrefix(uri, "mirror+file:"); ok {
		return parseMirrorList(readText(filepath.Clean(list)))
	}
	if u := parseURL(uri); u != nil {
		return []*url.URL{u}
	}
	return nil
}

// parseURL returns nil for an address that is malformed, or whose transport is not supported.
func parseURL(uri string) *url.URL {
	u, err := url.Parse(uri)
	switch {
	case err != nil:
		return nil
	case (u.Scheme == "file" || u.Scheme == "copy") && u.Path != "":
		return &url.URL{Scheme: "file", Path: filepath.Clean(u.Path)}
	case (u.Scheme == "http" || u.Scheme == "https") && u.Host != "":
		u.Path = strings.TrimRight(u.Path, "/")
		return u
	}
	return nil
}

// parseMirrorList reads lines of a URL and tags. The lowest "priority:N" comes first, and a mirror with none comes last.
func parseMirrorList(text string) []*url.URL {
	var mirrors []*url.URL
	priorities := map[*url.URL]int{}
	for line := range strings.Lines(text) {
		words := strings.Fields(line)
		if len(words) == 0 {
			continue
		}
		u := parseURL(words[0])
		if u == nil {
			continue
		}
		mirrors = append(mirrors, u)
		priorities[u] = math.MaxInt32
		for _, tag := range words[1:] {
			if n, err := strconv.ParseInt(strings.TrimPrefix(tag, "priority:"), 10, 32); err == nil {
				priorities[u] = int(n)
			}
		}
	}
	slices.SortStableFunc(mirrors, func(a, b *url.URL) int { return priorities[a] - priorities[b] })
	return mirrors
}
