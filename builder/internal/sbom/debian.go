package sbom

import (
	"cmp"
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/bootproof/bootproof/internal/tree"
)

// Installed returns the Debian packages that dpkg's database in a tree lists.
func Installed(t *tree.Tree) ([]Component, error) {
	files := []string{"/var/lib/dpkg/status"}
	// Distroless images have a file for each package.
	if dir, err := t.Resolve("/var/lib/dpkg/status.d"); err == nil {
		for _, e := range dir.Entries() {
			files = append(files, "/var/lib/dpkg/status.d/"+e.Name)
		}
	}
	release, err := text(t, "/etc/os-release")
	var all []Component
	for _, file := range files {
		status, readErr := text(t, file)
		all, err = append(all, Packages(status, release)...), cmp.Or(err, readErr)
	}
	return all, err
}

// text returns "" for a file that is not there.
func text(t *tree.Tree, name string) (string, error) {
	if n, _ := t.Resolve(name); n != nil && n.Kind == tree.File {
		data, err := tree.ReadAll(n.Content)
		return string(data), err
	}
	return "", nil
}

// Packages returns the packages in a control file or a status file. The distribution's os-release may be empty.
func Packages(control, osRelease string) []Component {
	release := func(key string) string {
		if match := regexp.MustCompile(`(?m)^` + key + `="?([\w.-]+)`).FindStringSubmatch(osRelease); match != nil {
			return match[1]
		}
		return ""
	}
	vendor, version := cmp.Or(release("ID"), "debian"), release("VERSION_ID")
	var all []Component
	for paragraph := range strings.SplitSeq(control, "\n\n") {
		fields := map[string]string{}
		for line := range strings.Lines(paragraph) {
			key, value, _ := strings.Cut(line, ":")
			fields[key] = strings.TrimSpace(value)
		}
		if status := fields["Status"]; fields["Package"] == "" || strings.HasSuffix(status, "not-installed") || strings.HasSuffix(status, "config-files") {
			continue
		}
		qualifiers := url.Values{"arch": {fields["Architecture"]}}
		if version != "" {
			qualifiers.Set("distro", vendor+"-"+version)
		}
		if source, _, _ := strings.Cut(fields["Source"], " "); source != "" {
			qualifiers.Set("upstream", source)
		}
		c := Component{Name: fields["Package"], Version: fields["Version"], Installed: true}
		c.PURL = fmt.Sprintf("pkg:deb/%s/%s@%s?%s", vendor, url.QueryEscape(c.Name), url.QueryEscape(c.Version), qualifiers.Encode())
		if maintainer := fields["Maintainer"]; maintainer != "" {
			c.Supplier = "Organization: " + strings.NewReplacer("<", "(", ">", ")").Replace(maintainer)
		}
		all = append(all, c)
	}
	return all
}
