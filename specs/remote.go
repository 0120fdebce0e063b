package specs

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/google/go-containerregistry/pkg/name"
	"github.com/zclconf/go-cty/cty"
)

var sha256Syntax = regexp.MustCompile(`^[0-9a-f]{64}$`)

var asSHA256 = parsed(func(s string) (string, error) {
	digest := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(s)), "sha256:")
	if !sha256Syntax.MatchString(digest) {
		return "", fmt.Errorf("want 64 hex digits, as sha256sum prints them, not %q", s)
	}
	return digest, nil
})

// splitDownload takes apart { url = "...", sha256 = "..." }.
func splitDownload(v cty.Value) (address cty.Value, digest string, err error) {
	if !v.Type().HasAttribute("sha256") || v.LengthInt() != 2 {
		return v, "", errors.New(`want { url = "...", sha256 = "..." }`)
	}
	digest, err = asSHA256(v.GetAttr("sha256"))
	return v.GetAttr("url"), digest, err
}

func checkURL(in Input) error {
	if u, err := url.Parse(in.URL); err != nil || u.Host == "" {
		return errors.New("the URL is malformed")
	}
	if in.SHA256 == "" {
		return errors.New(`a URL needs a sha256 beside it, or in a list, { url = "...", sha256 = "..." }`)
	}
	return nil
}

var referenceScheme = regexp.MustCompile(`^(docker|oci)://`)

// isReference takes text for a reference if it has a scheme, or has a tag or a digest and is no file.
func isReference(dir, text string) bool {
	_, err := os.Lstat(relativeTo(dir, text))
	return referenceScheme.MatchString(text) || err != nil && strings.Contains(text, ":") && !strings.ContainsAny(text[:1], "./")
}

// localTransport matches skopeo's name for an image on the host. Its groups are the path and the tag.
var localTransport = regexp.MustCompile(`^(?:oci|oci-archive|docker-archive):([^:]+)(?::(.+))?$`)

// asImageName is asReference, with a check for the names that skopeo and umoci give to images on the host. Most are legal references too.
func (b *body) asImageName(text, digest string) (Input, error) {
	parts := localTransport.FindStringSubmatch(text)
	if parts != nil && !referenceScheme.MatchString(text) {
		if _, err := os.Stat(b.l.hostPath(parts[1])); err == nil {
			return Input{}, fmt.Errorf("for an image on this host, write %s", localImageArguments(parts[1], parts[2]))
		}
	}
	in, err := asReference(text, digest)
	if err != nil {
		return in, err
	}
	folder, tag, _ := strings.Cut(text, ":")
	marker, _ := os.Stat(filepath.Join(b.l.hostPath(folder), "oci-layout"))
	if marker == nil || referenceScheme.MatchString(text) {
		return in, nil
	}
	const message = "%q is looked up in a registry; write docker:// before it if that is meant, or for the OCI layout here, %s"
	return in, doubt{fmt.Errorf(message, text, localImageArguments(folder, tag))}
}

func localImageArguments(file, tag string) string {
	if tag == "" {
		return fmt.Sprintf("from = %q", file)
	}
	return fmt.Sprintf("from = %q and tag = %q", file, tag)
}

func asReference(text, digest string) (Input, error) {
	text = referenceScheme.ReplaceAllString(text, "")
	if repository, pinned, found := strings.Cut(text, "@"); found {
		text = repository + "@" + strings.ToLower(pinned)
	}
	if digest != "" && !strings.HasSuffix(text, "@sha256:"+digest) {
		text += "@sha256:" + digest
	}
	if _, err := name.ParseReference(text); err != nil || strings.Count(text, "@") > 1 {
		return Input{}, fmt.Errorf("%q is no file, and no reference like REGISTRY/NAME:TAG or NAME@sha256:DIGEST", text)
	}
	return Input{Reference: text}, nil
}

// A Download is a drive's image that comes from a URL or out of a tree. It is put in the output folder, where the runner looks.
type Download struct {
	Block
	From Input
}

// File implements [Artifact].
func (d *Download) File() string { return "download-" + d.Name }

func (l *loader) download(b *body, in Input) Artifact {
	extension := unsafeInName.ReplaceAllString(in.extension(), "_")
	id := in.SHA256
	if in.Tree != nil {
		id = fmt.Sprintf("%x", sha256.Sum256([]byte(in.String())))
	}
	d := &Download{Block: Block{Type: "download", Name: fmt.Sprintf("%.16s%.16s", id, extension), Pos: b.Pos}, From: in}
	if l.models[d.Address()] == nil {
		l.models[d.Address()] = d
		l.spec.add(d)
	}
	return l.models[d.Address()].(Artifact)
}

// extension returns that of a fetched file's name.
func (in Input) extension() string {
	if in.Tree != nil {
		return path.Ext(in.InTree)
	}
	return path.Ext(in.String())
}
