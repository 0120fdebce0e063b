package specs_test

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

// repositorySpec returns a spec whose default repository has a body, in which a ; stands for a line break.
func repositorySpec(body string) string {
	return "image { repository = repository.r }\nrepository \"r\" {\n" + strings.ReplaceAll(body, ";", "\n") + "\n}"
}

func TestRepositoryIsAURLAFolderOrTheHosts(t *testing.T) {
	for body, want := range map[string]string{
		`suite = "bookworm"`: " bookworm",
		`url = "https://me:pw@a.example/debian/"; suite = "sid"`: "https://me:pw@a.example/debian sid",
		`url = "."`:                      "file://DIR ./",
		`url = "file:."; suite = "sub/"`: "file://DIR sub/",
		`url = "file:/"; suite = "."`:    "file:/// ./",
	} {
		spec := mustLoad(t, repositorySpec(body), specs.Options{})
		r := spec.DefaultRepositories[0]
		got := strings.Replace(r.URL, spec.Dir, "DIR", 1) + " " + r.Suite
		if got != want {
			t.Errorf("%s gives %q, want %q", body, got, want)
		}
	}
}

func TestRepositoryMistakes(t *testing.T) {
	for body, want := range map[string]string{
		``:                                 "needs a suite",
		`suite = "bookworm main"`:          "want one name",
		`suite = "../x"`:                   "want one name",
		`url = "ftp://a.example"`:          "want http://",
		`url = "http://a.example/?x"`:      "no ? or #",
		`url = "missing"`:                  "does not exist",
		`url = "."; components = ["main"]`: "a flat repository has none",
		`suite = "sid"; components = ["main contrib"]`:     "want one name",
		`url = "."; trusted = true; keyring = "input.tar"`: "applies only with a signed repository",
	} {
		_, err := load(t, repositorySpec(body), specs.Options{})
		fixtures.WantError(t, err, want)
	}
}
