package specs

import (
	"errors"
	"fmt"
	"path"
	"regexp"
	"strings"

	"github.com/zclconf/go-cty/cty"
)

// An Install is a step that installs Debian packages with all that they depend on.
type Install struct {
	From []*Repository
	// Packages are names, or "name=version". Debs are packages that come as files.
	Packages []string
	Debs     []Input
	// Recommends also installs what the packages recommend.
	Recommends bool
	// Exclude are absolute paths that the packages' files are kept out of. In them, * stands for any text.
	Exclude []string
}

func decodeInstall(b *body) *Install {
	in := &Install{From: b.repositories("from")}
	need(b, "packages", asValue)
	for _, wanted := range list(b, "packages", b.asWantedPackage) {
		if wanted.name != "" {
			in.Packages = append(in.Packages, wanted.name)
		} else {
			in.Debs = append(in.Debs, wanted.deb)
		}
	}
	if b.isNull("from") && in.Packages != nil {
		b.lacks("needs from, a list like [repository.debian]")
	}
	in.Recommends = get(b, "recommends", asBool, false)
	in.Exclude = list(b, "exclude", parsed(checkExclude))
	return in
}

// A wantedPackage has a name, or else is a file.
type wantedPackage struct {
	name string
	deb  Input
}

var packageVersion = regexp.MustCompile(`^[0-9][A-Za-z0-9.+~:-]*$`)

func (b *body) asWantedPackage(v cty.Value) (wanted wantedPackage, err error) {
	text, _ := asString(v)
	if v.Type().IsObjectType() || strings.Contains(text, "/") || strings.HasSuffix(text, ".deb") {
		wanted.deb, err = b.asFile(v)
		return wanted, err
	}
	name, version, pinned := strings.Cut(strings.TrimSpace(text), "=")
	if !packageName.MatchString(name) || pinned && !packageVersion.MatchString(version) {
		return wanted, fmt.Errorf(`want one package, like "nginx", "nginx=1.22.1-9" or "./app.deb", not %s`, describe(v))
	}
	return wantedPackage{name: strings.TrimSpace(text)}, nil
}

func checkExclude(pattern string) (string, error) {
	switch pattern = path.Clean(pattern); {
	case !path.IsAbs(pattern):
		return "", fmt.Errorf(`want a path from the image's root, like "/usr/share/doc", not %q`, pattern)
	case strings.Trim(pattern, "/*") == "":
		return "", errors.New("that would leave out everything")
	case strings.ContainsAny(pattern, "?[\\\n"):
		return "", fmt.Errorf("%q: the only wildcard is *", pattern)
	}
	return pattern, nil
}
