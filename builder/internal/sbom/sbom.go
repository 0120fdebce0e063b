// Package sbom writes what went into a build as an SPDX 2.3 document.
package sbom

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/release"
)

// A Component is an artifact, an input or a package.
type Component struct {
	Name, Version, Supplier string
	// Location is where it can be downloaded, and PURL its package URL.
	Location, PURL, SHA256 string
	// Installed is set for a package that is in the artifact, and not just a source of it.
	Installed bool
}

// Image returns the component of a container image.
func Image(name, digest string) Component {
	short, _, _ := strings.Cut(strings.ReplaceAll(path.Base(name), "@", ":"), ":")
	return Component{Name: name, Version: digest, PURL: "pkg:oci/" + url.QueryEscape(strings.ToLower(short)) + "@" + url.QueryEscape(digest)}
}

// An Artifact is a file that was built, with all that went into it.
type Artifact struct {
	Component
	Parts []Component
}

type document struct {
	Version       string         `json:"spdxVersion"`
	DataLicense   string         `json:"dataLicense"`
	ID            string         `json:"SPDXID"`
	Name          string         `json:"name"`
	Namespace     string         `json:"documentNamespace"`
	Creation      creation       `json:"creationInfo"`
	Packages      []spdxPackage  `json:"packages"`
	Relationships []relationship `json:"relationships"`
}

type creation struct {
	Created  string   `json:"created"`
	Creators []string `json:"creators"`
}

type spdxPackage struct {
	ID            string      `json:"SPDXID"`
	Name          string      `json:"name"`
	Version       string      `json:"versionInfo,omitempty"`
	Supplier      string      `json:"supplier,omitempty"`
	Location      string      `json:"downloadLocation"`
	FilesAnalyzed bool        `json:"filesAnalyzed"`
	Checksums     []checksum  `json:"checksums,omitempty"`
	References    []reference `json:"externalRefs,omitempty"`
}

type checksum struct {
	Algorithm string `json:"algorithm"`
	Value     string `json:"checksumValue"`
}

type reference struct {
	Category string `json:"referenceCategory"`
	Type     string `json:"referenceType"`
	Locator  string `json:"referenceLocator"`
}

type relationship struct {
	From string `json:"spdxElementId"`
	Type string `json:"relationshipType"`
	To   string `json:"relatedSpdxElement"`
}

// Document returns the document as JSON. Equal builds by one version of bootproof give equal documents.
func Document(name string, created time.Time, artifacts []Artifact) ([]byte, error) {
	d := document{
		Version: "SPDX-2.3", DataLicense: "CC0-1.0", ID: "SPDXRef-DOCUMENT", Name: name,
		Creation: creation{created.UTC().Format(time.RFC3339), []string{"Tool: bootproof-" + release.Version()}},
		Packages: []spdxPackage{}, Relationships: []relationship{},
	}
	listed, related := map[string]bool{}, map[relationship]bool{}
	relate := func(from, kind string, c Component) string {
		p := c.spdx()
		if !listed[p.ID] {
			d.Packages, listed[p.ID] = append(d.Packages, p), true
		}
		if r := (relationship{from, kind, p.ID}); !related[r] {
			d.Relationships, related[r] = append(d.Relationships, r), true
		}
		return p.ID
	}
	for _, a := range artifacts {
		id := relate(d.ID, "DESCRIBES", a.Component)
		for _, part := range a.Parts {
			relate(id, map[bool]string{false: "GENERATED_FROM", true: "CONTAINS"}[part.Installed], part)
		}
	}
	slices.SortStableFunc(d.Packages, func(a, b spdxPackage) int { return cmp.Compare(a.Name, b.Name) })
	return d.encode()
}

// IsUnedited reports whether text is a document just as Document gave it. Its namespace is a digest of the rest, so any edit shows.
func IsUnedited(text []byte) bool {
	var d document
	if json.Unmarshal(text, &d) != nil {
		return false
	}
	original, err := d.encode()
	return err == nil && bytes.Equal(text, original)
}

// encode returns the JSON of d, with a namespace that derives from its other fields.
func (d document) encode() ([]byte, error) {
	d.Namespace = ""
	d.Namespace = "urn:uuid:" + uuid.NewSHA1(uuid.NameSpaceOID, fmt.Append(nil, d)).String()
	data, err := json.MarshalIndent(d, "", "  ")
	return append(data, '\n'), err
}

func (c Component) spdx() spdxPackage {
	p := spdxPackage{
		ID:   fmt.Sprintf("SPDXRef-%.10x", sha256.Sum256(fmt.Appendf(nil, "%q", []string{c.Name, c.Version, c.PURL, c.SHA256}))),
		Name: c.Name, Version: c.Version, Supplier: c.Supplier, Location: cmp.Or(c.Location, "NOASSERTION"),
	}
	if c.SHA256 != "" {
		p.Checksums = []checksum{{"SHA256", c.SHA256}}
	}
	if c.PURL != "" {
		p.References = []reference{{"PACKAGE-MANAGER", "purl", c.PURL}}
	}
	return p
}
