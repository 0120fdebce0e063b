package source

import (
	"archive/tar"
	"crypto/sha512"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/tree"
)

// layerOf returns the archive, without an end, that has words of the forms that outline writes.
func layerOf(t testing.TB, words string) (archive string) {
	for word := range strings.FieldsSeq(words) {
		if name, target, ok := strings.Cut(word, ">"); ok {
			archive += entry(t, tar.Header{Typeflag: tar.TypeSymlink, Name: name, Linkname: target}, "")
		} else if name, target, ok := strings.Cut(word, "="); ok {
			archive += entry(t, tar.Header{Typeflag: tar.TypeLink, Name: name, Linkname: target}, "")
		} else {
			name, content, _ := strings.Cut(word, ":")
			archive += entry(t, tar.Header{Name: name}, content)
		}
	}
	return archive
}

// An ociLayout has the content of each file of a layout.
type ociLayout map[string]string

func (l ociLayout) blob(mediaType types.MediaType, content any) v1.Descriptor {
	data, isText := content.(string)
	if !isText {
		encoded, _ := json.Marshal(content) // the tests' values are plain
		data = string(encoded)
	}
	digest := v1.Hash{Algorithm: "sha256", Hex: digestOf([]byte(data))}
	l["blobs/sha256/"+digest.Hex] = data
	return v1.Descriptor{MediaType: mediaType, Digest: digest, Size: int64(len(data))}
}

func (l ociLayout) image(architecture string, layers ...string) v1.Descriptor {
	config := v1.ConfigFile{OS: "linux", Architecture: architecture, RootFS: v1.RootFS{Type: "layers"}}
	m := v1.Manifest{SchemaVersion: 2, MediaType: types.OCIManifestSchema1}
	for _, layer := range layers {
		d := l.blob(types.OCIUncompressedLayer, layer)
		m.Layers = append(m.Layers, d)
		config.RootFS.DiffIDs = append(config.RootFS.DiffIDs, d.Digest)
	}
	m.Config = l.blob(types.OCIConfigJSON, config)
	return l.blob(m.MediaType, m)
}

func (l ociLayout) index(entries ...v1.Descriptor) v1.Descriptor {
	return l.blob(types.OCIImageIndex, v1.IndexManifest{SchemaVersion: 2, Manifests: entries})
}

// with returns the layout's files with an index.json of some entries.
func (l ociLayout) with(entries ...v1.Descriptor) map[string]string {
	top := l.index(entries...)
	files := maps.Clone(l)
	files["index.json"] = l["blobs/sha256/"+top.Digest.Hex]
	files["oci-layout"] = `{"imageLayoutVersion":"1.0.0"}`
	return files
}

func archiveOf(t testing.TB, files map[string]string) string {
	var entries []string
	for _, name := range slices.Sorted(maps.Keys(files)) {
		entries = append(entries, entry(t, tar.Header{Name: name}, files[name]))
	}
	return ended(entries...)
}

func on(platform string, d v1.Descriptor) v1.Descriptor {
	d.Platform, _ = v1.ParsePlatform(platform) // the tests' are well formed
	return d
}

func annotated(key, value string, d v1.Descriptor) v1.Descriptor {
	d.Annotations = map[string]string{key: value}
	return d
}

func tagged(tag string, d v1.Descriptor) v1.Descriptor {
	return annotated("org.opencontainers.image.ref.name", tag, d)
}

func (r *testReader) layered(t testing.TB, layers ...string) string {
	l := ociLayout{}
	var archives []string
	for _, words := range layers {
		archives = append(archives, layerOf(t, words))
	}
	return outline(t, r.mustUnpack(t, archiveOf(t, l.with(l.image("amd64", archives...)))))
}

func TestWhiteoutsInAnyOrderSpareWhatAReplacedLinkLedTo(t *testing.T) {
	const (
		lower = "lib>usr/lib usr/lib/a:1 usr/lib/sub/b:2 z>usr/lib/sub/../../../lib"
		kept  = "usr/ usr/lib/ usr/lib/a:1 usr/lib/sub/ usr/lib/sub/b:2 z>usr/lib/sub/../../../lib"
	)
	r := newReader(t)
	for upper, want := range map[string]string{
		"lib/ lib/.wh..wh..opq lib/new:3":          "lib/ lib/new:3 " + kept,
		"lib/.wh..wh..opq lib/new:3":               "lib/ lib/new:3 " + kept,
		"lib/ lib/.wh.a lib/.wh.sub":               "lib/ " + kept,
		"lib/ lib/sub/ lib/sub/.wh..wh..opq":       "lib/ lib/sub/ " + kept,
		"lib/ lib/sub/.wh.b z/.wh.a":               "lib/ " + kept,
		".wh.lib lib/.wh.a lib/sub/.wh.b":          kept,
		".wh.lib lib/a:3":                          "lib/ lib/a:3 " + kept,
		"lib:file lib/.wh.a lib/.wh..wh..opq":      "lib:file " + kept,
		"lib>usr lib/.wh.a lib/.wh.lib":            "lib>usr " + kept,
		".wh..wh..opq lib/.wh.a usr/c:3":           "usr/ usr/c:3",
		"lib/.wh.a lib/sub/.wh..wh..opq .wh.z":     "lib>usr/lib usr/ usr/lib/ usr/lib/sub/",
		"c=usr/lib/a .wh.usr .wh.z .wh.. .wh...":   "c:1 lib>usr/lib",
		".wh..wh..opq usr/lib/a/f:3 ../up/../top:": "top: usr/ usr/lib/ usr/lib/a/ usr/lib/a/f:3",
	} {
		words := strings.Fields(upper)
		random := rand.New(rand.NewPCG(1, 1))
		for range 12 {
			wantEqual(t, fmt.Sprint(words), r.layered(t, lower, strings.Join(words, " ")), want)
			random.Shuffle(len(words), func(i, j int) { words[i], words[j] = words[j], words[i] })
		}
	}
}

func TestLayersOfOldTools(t *testing.T) {
	r := newReader(t)
	wantEqual(t, "AUFS", r.layered(t, ".wh..wh.plnk/ .wh..wh.plnk/7:1 a=.wh..wh.plnk/7 b=.wh..wh.plnk/7"), "a:1 b=a")
	wantEqual(t, "no folders", r.layered(t, "a:1", "", "a/b/c:2"), "a/ a/b/ a/b/c:2")
}

// randomLayer returns a layer in the order that tools write: a folder, its whiteouts, and then its entries.
func randomLayer(random *rand.Rand, dir string, depth int) (words []string) {
	if random.IntN(4) == 0 {
		words = append(words, path.Join(dir, opaqueWhiteout))
	}
	for _, base := range []string{"a", "b", "c"} {
		name := path.Join(dir, base)
		switch kind := random.IntN(8); {
		case kind == 0:
			words = append(words, path.Join(dir, whiteoutPrefix+base))
		case kind == 1:
			words = append(words, fmt.Sprint(name, ":", random.IntN(100)))
		case kind <= 3:
			words = append(words, name+">"+[]string{"a", "../b", "/c", "/a/b", "."}[random.IntN(5)])
		case kind <= 6 && depth > 0:
			words = append(words, name+"/")
			words = append(words, randomLayer(random, name, depth-1)...)
		}
	}
	return words
}

func TestLayersGiveWhatUmociUnpacks(t *testing.T) {
	for seed := range seeds(6, 300) {
		random := rand.New(rand.NewPCG(seed, 0))
		var layers, archives []string
		for range 4 {
			words := strings.Join(randomLayer(random, "", 2), " ")
			layers, archives = append(layers, words), append(archives, ended(layerOf(t, words)))
		}
		r, l := newReader(t), ociLayout{}
		dir := fixtures.WriteFiles(t, l.with(tagged("v1", l.image("amd64", archives...))))
		sh(t, dir, "umoci raw unpack --rootless --image .:v1 out")
		wantEqual(t, strings.Join(layers, "\n"), r.layered(t, layers...), outline(t, r.hostTree(t, dir+"/out")))
	}
}

func TestChoosesAmongImages(t *testing.T) {
	l := ociLayout{}
	image := func(architecture, name string) v1.Descriptor { return l.image(architecture, layerOf(t, name)) }
	a, b, arm := image("amd64", "a"), image("amd64", "b"), image("arm64", "arm")
	absent := v1.Descriptor{MediaType: types.DockerManifestSchema2, Digest: v1.Hash{Algorithm: "sha256", Hex: digestOf(nil)}}
	attestation := annotated("vnd.docker.reference.type", "attestation-manifest", absent)
	chart := l.blob(types.OCIManifestSchema1, v1.Manifest{
		Config: l.blob("application/x-sbom", "{}"), Layers: []v1.Descriptor{l.blob("text/plain", "x")},
	})
	signature := tagged("sha256-"+a.Digest.Hex+".sig", b)
	long := a
	long.Digest = v1.Hash{Algorithm: "sha512", Hex: fmt.Sprintf("%x", sha512.Sum512([]byte(l["blobs/sha256/"+a.Digest.Hex])))}
	l["blobs/sha512/"+long.Digest.Hex] = l["blobs/sha256/"+a.Digest.Hex]
	variants := l.index(on("linux/amd64/v3", b), on("linux/amd64", a), on("linux/s390x", absent), on("unknown/unknown", attestation))
	type entries = []v1.Descriptor
	for name, c := range map[string]struct {
		entries   entries
		tag, want string
	}{
		"two tags":         {entries{tagged("1.0", a), tagged("latest", a)}, "", "a: []"},
		"two tagged lists": {entries{tagged("1.0", variants), tagged("latest", variants)}, "", "a: []"},
		"two images":       {entries{tagged("1.0", a), tagged("2.0", b)}, "", `set tag to one of ["1.0" "2.0"]`},
		"no tags":          {entries{a, b}, "", "neither a tag nor a platform"},
		"a tag in full":    {entries{tagged("other/os:1", b), tagged("os:1", a)}, name.DefaultRegistry + "/library/os:1", "a: []"},
		"v1":               {entries{on("linux/amd64/v2", b), on("linux/amd64/v1", a)}, "", "a: []"},
		"no baseline":      {entries{on("linux/amd64/v3", b), on("linux/amd64/v2", a)}, "", "a: [: it has no image for every"},
		"windows":          {entries{on("windows/amd64", b), on("linux/x86_64", a)}, "", "a: []"},
		"nested":           {entries{l.index(l.index(on("linux/arm64", arm)), l.index(variants))}, "", "a: []"},
		"no platforms":     {entries{l.index(arm, a)}, "", "a: []"},
		"attachments":      {entries{attestation, chart, signature, l.blob("text/xml", "x"), a}, "", "a: []"},
		"sha512":           {entries{long}, "", "a: []"},
		"only others":      {entries{on("linux/arm64/v8", arm)}, "", `only for ["linux/arm64/v8"]`},
		"schema 1":         {entries{l.blob(types.DockerManifestSchema1, `{"schemaVersion":1}`)}, "", "schema 1"},
	} {
		r := newReader(t)
		got, err := r.unpackBytes(t, archiveOf(t, l.with(c.entries...)), c.tag)
		said := fmt.Sprint(outline(t, got), " ", r.warnings)
		if err != nil {
			said = err.Error()
		}
		if !strings.Contains(said, c.want) {
			t.Errorf("%s: got %s", name, said)
		}
	}

	r, got := newReader(t), tree.New()
	dir := fixtures.WriteFiles(t, l.with(on("linux/arm64/v9", image("arm64", "v9")), on("linux/arm64/v8", arm)))
	_, err := r.UnpackLayout(t.Context(), got, dir, UnpackOptions{Arch: arch.ARM64})
	fixtures.Check(t, err)
	wantEqual(t, "arm64", fmt.Sprint(outline(t, got), r.warnings), "arm:[]")
}

func TestUnpacksWhatSkopeoAndDockerSave(t *testing.T) {
	l := ociLayout{}
	dir := fixtures.WriteFiles(t, l.with(tagged("v1", l.image("amd64", ended(layerOf(t, "a:1 b:1")), ended(layerOf(t, ".wh.a c:2"))))))
	const skopeo = `skopeo --insecure-policy --tmpdir "$PWD" copy -q oci:.:v1 `
	for _, script := range []string{
		skopeo + "--dest-compress-format zstd:chunked oci-archive:chunked; cat chunked",
		skopeo + "--additional-tag os:2 docker-archive:saved:os:1; cat saved",
		// Without manifest.json, it is what Docker wrote before 1.10.
		"mkdir old; tar -xf saved -C old; rm -f old/manifest.json; tar -c -C old .",
		// Since Docker 25 it is also a layout.
		`mkdir new; tar -xf saved -C new; cp oci-layout new; echo '{"manifests":null}' >new/index.json; tar -c -C new .`,
	} {
		r := newReader(t)
		wantEqual(t, script, fmt.Sprint(outline(t, r.mustUnpack(t, sh(t, dir, script))), r.warnings), "b:1 c:2[]")
	}
}

func FuzzLayers(f *testing.F) {
	f.Add([]byte(layerOf(f, "lib>usr/lib usr/lib/a:1")), []byte(layerOf(f, "lib/ lib/.wh..wh..opq b=usr/lib/a .wh.usr")))
	r := newReader(f)
	r.Warn = func(string) {}
	f.Fuzz(func(t *testing.T, lower, upper []byte) {
		l := ociLayout{}
		if _, err := r.unpackBytes(t, archiveOf(t, l.with(l.image("amd64", string(lower), string(upper)))), ""); err != nil {
			fixtures.WantError(t, err, "layer")
		}
	})
}
