package source

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"regexp"
	"strings"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/remote/transport"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// Pull is Unpack for an image in a registry, with the credentials that docker
// or podman would use. One that is named by its digest needs the registry only once.
func (r *Reader) Pull(ctx context.Context, t *tree.Tree, reference string, opts UnpackOptions) (digest string, err error) {
	digest, err = r.pull(ctx, t, reference, opts)
	return digest, explain(reference, err)
}

func (r *Reader) pull(ctx context.Context, t *tree.Tree, reference string, opts UnpackOptions) (string, error) {
	ref, err := name.ParseReference(reference)
	if err != nil {
		return "", err
	}
	repo := r.repository(ref.Context())
	top, err := repo.resolve(ctx, ref, opts.Origin)
	if err != nil {
		return "", err
	}
	c := container{r, opts, func(d v1.Descriptor) (File, error) { return repo.part(ctx, d) }}
	return c.unpackOneOf(ctx, t, []v1.Descriptor{{Digest: top}})
}

// A repository is one in a registry. It lasts for a build, which so signs in once and looks up each tag once.
// The library signs in; the requests are made here, as the library's cannot resume.
type repository struct {
	reader *Reader
	name   name.Repository
	// client is nil until the first request. Its token is kept only in memory.
	client *http.Client
	tags   map[string]v1.Hash
	parts  map[v1.Hash]File
}

func (r *Reader) repository(n name.Repository) *repository {
	if r.repositories == nil {
		r.repositories = map[string]*repository{}
	}
	if r.repositories[n.Name()] == nil {
		r.repositories[n.Name()] = &repository{reader: r, name: n, tags: map[string]v1.Hash{}, parts: map[v1.Hash]File{}}
	}
	return r.repositories[n.Name()]
}

func (repo *repository) signIn(ctx context.Context) error {
	if repo.client != nil {
		return nil
	}
	credentials, err := authn.Resolve(ctx, authn.DefaultKeychain, repo.name)
	if err != nil {
		return permanent{err}
	}
	scopes := []string{repo.name.Scope(transport.PullScope)}
	signed, err := transport.NewWithContext(ctx, repo.name.Registry, credentials, repo.reader.transport(Access{}), scopes)
	if err != nil {
		return err
	}
	repo.client = &http.Client{Transport: signed, CheckRedirect: checkRegistryRedirect}
	return nil
}

// numericHost matches an IPv4 address in any of the spellings that a resolver takes.
var numericHost = regexp.MustCompile(`(?i)^((0x[0-9a-f]*|\d+)(\.|$))+$`)

// checkRegistryRedirect keeps a registry from sending requests to a private address other than its own.
func checkRegistryRedirect(request *http.Request, via []*http.Request) error {
	target := request.URL.Hostname()
	if target != via[0].URL.Hostname() && isPrivateAddress(target) {
		return permanent{errors.New("the registry redirects to the private address " + target)}
	}
	return limitRedirects(request, via)
}

func isPrivateAddress(host string) bool {
	address, err := netip.ParseAddr(host)
	if err != nil {
		return numericHost.MatchString(host)
	}
	address = address.Unmap()
	return address.IsPrivate() || !address.IsGlobalUnicast()
}

var manifestTypes = []string{
	string(types.OCIImageIndex), string(types.OCIManifestSchema1), string(types.DockerManifestList), string(types.DockerManifestSchema2),
}

// send makes a request for a path below the repository, such as "manifests/latest".
func (repo *repository) send(ctx context.Context, method, path string, header http.Header) (*http.Response, error) {
	if err := repo.signIn(ctx); err != nil {
		return nil, explainRefusal(err)
	}
	address := fmt.Sprintf("%s://%s/v2/%s/%s", repo.name.Scheme(), repo.name.RegistryStr(), repo.name.RepositoryStr(), path)
	request, err := http.NewRequestWithContext(ctx, method, address, nil)
	if err != nil {
		return nil, permanent{err}
	}
	request.Header = header
	if strings.HasPrefix(path, "manifests/") {
		header.Set("Accept", strings.Join(manifestTypes, ","))
	}
	response, err := repo.client.Do(request)
	if err != nil {
		return nil, explainRefusal(err)
	}
	err = transport.CheckError(response, http.StatusOK, http.StatusPartialContent, http.StatusRequestedRangeNotSatisfiable)
	if err != nil {
		defer response.Body.Close()
		return nil, explainRefusal(err)
	}
	return response, nil
}

// explainRefusal turns the library's error for an answer into one that has its codes, and none of its text.
func explainRefusal(err error) error {
	refusal, ok := errors.AsType[*transport.Error](err)
	if !ok {
		return err
	}
	answer := &statusError{status: refusal.StatusCode}
	for _, diagnostic := range refusal.Errors {
		answer.detail += fmt.Sprintf(" (%.40s)", diagnostic.Code)
	}
	if answer.status == http.StatusUnauthorized || answer.status == http.StatusForbidden {
		answer.detail += "; if the image exists, sign in with docker login or podman login"
	}
	return answer
}

// part returns a manifest, a configuration or a layer.
func (repo *repository) part(ctx context.Context, d v1.Descriptor) (File, error) {
	if f, ok := repo.parts[d.Digest]; ok {
		return f, nil
	}
	path := "blobs/" + d.Digest.String()
	if d.MediaType == "" || d.MediaType.IsIndex() || d.MediaType.IsImage() {
		path = "manifests/" + d.Digest.String()
	}
	get := func(ctx context.Context, header http.Header) (*http.Response, error) {
		return repo.send(ctx, http.MethodGet, path, header)
	}
	label := fmt.Sprintf("%s %.12s", repo.name.RepositoryStr(), d.Digest.Hex)
	f, err := repo.reader.download(ctx, label, d.Digest.Hex, get, FetchOptions{})
	if err == nil {
		repo.parts[d.Digest] = f
	}
	return f, err
}

// resolve returns the digest that a reference stands for. Offline, a tag stands for what it last did.
func (repo *repository) resolve(ctx context.Context, ref name.Reference, origin string) (v1.Hash, error) {
	if pinned, ok := ref.(name.Digest); ok {
		return v1.NewHash(pinned.DigestStr())
	}
	digest, known := repo.tags[ref.Identifier()]
	if !known {
		var err error
		digest, err = repo.resolveTag(ctx, ref)
		if err != nil {
			return digest, err
		}
		repo.tags[ref.Identifier()] = digest
	}
	repo.reader.Warn(fmt.Sprintf("%s: a tag can move; for the same bytes every time, write %s@%s", origin, ref, digest))
	return digest, nil
}

func (repo *repository) resolveTag(ctx context.Context, ref name.Reference) (digest v1.Hash, err error) {
	r := repo.reader
	key := cache.Note.Key("tag", ref.Name())
	if r.Offline {
		last := r.Cache.Note(key)
		if last == nil {
			return digest, errOffline("the tag")
		}
		return v1.NewHash(string(last))
	}
	err = r.retry(ctx, ref.String(), func(ctx context.Context, _ *attempt) error {
		digest, err = repo.lookUp(ctx, ref.Identifier())
		return err
	})
	if err == nil {
		r.Cache.SetNote(key, []byte(digest.String()))
	}
	return digest, err
}

// lookUp asks what a tag stands for now. It tries HEAD first, which public registries do not count as a pull.
func (repo *repository) lookUp(ctx context.Context, tag string) (v1.Hash, error) {
	if err := repo.signIn(ctx); err != nil {
		return v1.Hash{}, explainRefusal(err)
	}
	response, err := repo.send(ctx, http.MethodHead, "manifests/"+tag, http.Header{})
	if answer, ok := errors.AsType[*statusError](err); ok && answer.wait == 0 && answer.status != http.StatusTooManyRequests {
		// Some registries refuse HEAD, and only the answer to a GET says what is wrong.
		return repo.getTag(ctx, tag)
	}
	if err != nil {
		return v1.Hash{}, err
	}
	defer response.Body.Close()
	digest, err := v1.NewHash(response.Header.Get("Docker-Content-Digest"))
	if err != nil {
		return repo.getTag(ctx, tag)
	}
	return digest, nil
}

// getTag fetches the manifest that a tag stands for, and keeps it under the digest that it returns.
func (repo *repository) getTag(ctx context.Context, tag string) (v1.Hash, error) {
	response, err := repo.send(ctx, http.MethodGet, "manifests/"+tag, http.Header{})
	if err != nil {
		return v1.Hash{}, err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(io.LimitReader(response.Body, limits.Text+1))
	if err != nil {
		return v1.Hash{}, err
	}
	if len(data) > limits.Text {
		return v1.Hash{}, permanent{errors.New("its manifest is too large to be one")}
	}
	digest := v1.Hash{Algorithm: "sha256", Hex: fmt.Sprintf("%x", sha256.Sum256(data))}
	content, err := repo.reader.keepDownload(ctx, digest.Hex, tree.Bytes(data))
	if err != nil {
		return v1.Hash{}, err
	}
	repo.parts[digest] = File{"its manifest", content}
	return digest, nil
}
