package builder

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// startInstall starts a build of a spec whose first tree begins with an install step, and returns that step's request.
func startInstall(t *testing.T, dir, text string, opts Options) (*build, packageRequest) {
	t.Helper()
	fixtures.Check(t, os.WriteFile(filepath.Join(dir, "s.hcl"), []byte(text), 0o644))
	spec, err := specs.Load(dir, specs.Options{})
	fixtures.Check(t, err)
	opts.Out = t.TempDir()
	opts.Env = append(opts.Env, "XDG_CACHE_HOME="+filepath.Join(dir, "cache"))
	b, err := newBuild(t.Context(), spec, opts)
	fixtures.Check(t, err)
	t.Cleanup(func() {
		fixtures.Check(t, b.sources.Close())
		fixtures.Check(t, b.out.close())
	})
	step := spec.Trees[0].Steps[0]
	in := step.Install
	return b, packageRequest{Step: &step.Block, Tree: spec.Trees[0], From: in.From, Packages: in.Packages, Debs: in.Debs}
}

// fetchAll does what a build does before it installs, saves the lock, and returns the packages.
func fetchAll(t *testing.T, dir, text string, opts Options) (string, error) {
	t.Helper()
	b, request := startInstall(t, dir, text, opts)
	packages, err := b.resolvePackages(t.Context(), request)
	if err != nil {
		return "", err
	}
	files, err := b.fetchPackages(t.Context(), request, packages)
	if err != nil {
		return "", err
	}
	b.saveLock()
	var names []string
	for i, p := range packages {
		data, err := tree.ReadAll(files[i].Content)
		fixtures.Check(t, err)
		if fmt.Sprintf("%x", sha256.Sum256(data)) != p.SHA256 || int64(len(data)) != p.Size {
			t.Errorf("%s is not the file of %s", files[i].Name, p)
		}
		names = append(names, p.String())
	}
	return strings.Join(names, ", "), nil
}

func installing(packages string) string {
	return "tree \"root\" {\n install {\n from = [repository.r]\n packages = [" + packages + "]\n }\n}\n"
}

func TestABuildWritesTheLockAndThenNeedsNoServer(t *testing.T) {
	r := fixtures.NewRepository(t,
		fixtures.Deb{Name: "base", Fields: "Essential: yes"},
		fixtures.Deb{Name: "lib++", Version: "1:1~rc", Architecture: "amd64"},
		fixtures.Deb{Name: "other"},
	)
	dir := t.TempDir()
	fixtures.BuildDeb(t, dir, fixtures.Deb{Name: "app", Fields: "Depends: lib++"})
	spec := r.Block("r") + installing(`"./app_1_all.deb"`)
	const want = "app 1, base 1, lib++ 1:1~rc"
	expect := func(opts Options, text string) {
		t.Helper()
		got, err := fetchAll(t, dir, text, opts)
		if err != nil || got != want {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	}

	_, err := fetchAll(t, dir, spec, Options{Locked: true})
	fixtures.WantError(t, err, "bootproof.lock is missing", `run "bootproof lock"`)
	expect(Options{}, spec)
	locked := fixtures.ReadFile(t, dir, "bootproof.lock")
	if strings.Contains(locked, "127.0.0.1") || strings.Contains(locked, dir) {
		t.Errorf("the lock names a place:\n%s", locked)
	}

	r.Add(fixtures.Deb{Name: "base", Version: "2", Fields: "Essential: yes"})
	r.Requests()
	expect(Options{Locked: true}, spec)
	if requests := r.Requests(); requests != nil {
		t.Errorf("a locked build with a cache asked for %s", requests)
	}
	expect(Options{NoCache: true}, spec)
	if requests := strings.Join(r.Requests(), " "); strings.Contains(requests, "dists") || !strings.Contains(requests, "base_1") {
		t.Errorf("a locked build with no cache asked for %s", requests)
	}

	_, err = fetchAll(t, dir, r.Block("r")+installing(`"./app_1_all.deb", "other"`), Options{Locked: true})
	fixtures.WantError(t, err, "does not fit", "install tree.root")
	_, err = fetchAll(t, dir, r.Block("r")+installing(`"later"`), Options{Offline: true})
	fixtures.WantError(t, err, `no package "later"`, "--offline uses the indexes in the cache")
	fixtures.BuildDeb(t, filepath.Join(dir, "new"), fixtures.Deb{Name: "app", Fields: "Depends: other"})
	_, err = fetchAll(t, dir, r.Block("r")+installing(`"./new/app_1_all.deb"`), Options{Locked: true})
	fixtures.WantError(t, err, "does not fit")

	fixtures.Check(t, os.WriteFile(filepath.Join(r.Dir, "pool/base_1_all.deb"), []byte("changed"), 0o644))
	_, err = fetchAll(t, dir, spec, Options{NoCache: true})
	fixtures.WantError(t, err, "base_1_all.deb", "sha256", "bootproof lock --update")
	r.Remove("base", "1")
	_, err = fetchAll(t, dir, spec, Options{NoCache: true})
	fixtures.WantError(t, err, `base 1 is no longer in repository "r"`, "bootproof lock --update")
	expect(Options{}, spec)
	if fixtures.ReadFile(t, dir, "bootproof.lock") != locked {
		t.Error("the lock has changed")
	}
}

func TestAptReadsTheSourcesOfTheImage(t *testing.T) {
	r := fixtures.NewRepository(t, fixtures.Deb{Name: "hello"})
	block := strings.Replace(r.Block("r"), "http://", "http://me:s3cret@", 1)
	b, request := startInstall(t, t.TempDir(), block+installing(`"hello"`), Options{})
	files, err := b.aptSources(t.Context(), request.From)
	fixtures.Check(t, err)

	root := fixtures.WriteFiles(t, map[string]string{"var/lib/apt/lists/partial/.keep": "", "var/cache/apt/.keep": "", "status": ""})
	for name, data := range files {
		if strings.Contains(string(data), "s3cret") {
			t.Errorf("%s has the password", name)
		}
		fixtures.Check(t, os.MkdirAll(filepath.Dir(root+name), 0o755))
		fixtures.Check(t, os.WriteFile(root+name, []byte(strings.ReplaceAll(string(data), "Signed-By: ", "Signed-By: "+root)), 0o644))
	}
	config := fmt.Sprintf(`Dir %q; Dir::State::Status "%[1]s/status"; APT::Sandbox::User ""; Acquire::http::Proxy "DIRECT";`, root)
	fixtures.Check(t, os.WriteFile(root+"/conf", []byte(config), 0o644))
	cmd := fixtures.Command(t, "sh", "-ec", "apt-get update --error-on=any; apt-cache show hello")
	cmd.Env = append(cmd.Env, "APT_CONFIG="+root+"/conf")
	fixtures.WantText(t, fixtures.Output(t, cmd), "Package: hello")
}
