package source

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/layout"
)

// kernelPackages has the dependencies of kernels as Debian 12, newer Debian and Ubuntu split them.
var kernelPackages = map[string]string{
	"linux-image-whole":     "linux-image-6.1-whole",
	"linux-image-6.1-whole": "kmod, linux-base",

	"linux-image-split":       "linux-base-split, linux-image-7.3-split",
	"linux-image-7.3-split":   "linux-base-7.3-split, linux-binary-7.3-split, linux-modules-7.3-split",
	"linux-binary-7.3-split":  "linux-base-7.3-split",
	"linux-modules-7.3-split": "kmod, linux-base-7.3-split",
	"linux-base-7.3-split":    "",
	"linux-base-split":        "linux-base-7.3-split",

	"linux-image-generic":             "linux-image-6.8-generic, linux-modules-extra-6.8-generic",
	"linux-image-6.8-generic":         "linux-base, linux-modules-6.8-generic",
	"linux-modules-6.8-generic":       "",
	"linux-modules-extra-6.8-generic": "linux-modules-6.8-generic",

	"kmod":       "",
	"linux-base": "",
}

// hostWithKernels returns a host whose apt knows only a folder with kernelPackages.
func hostWithKernels(t *testing.T) host.Host {
	t.Helper()
	files := map[string]string{}
	for name, depends := range kernelPackages {
		file := name + "_1_all.deb"
		files[file] = "x"
		files["Packages"] += fmt.Sprintf("Package: %s\nVersion: 1\nArchitecture: all\nDepends: %s\nFilename: ./%s\nSize: 1\nSHA256: %x\n\n",
			name, depends, file, sha256.Sum256([]byte("x")))
	}
	repository := fixtures.WriteFiles(t, files)
	root := fixtures.WriteFiles(t, map[string]string{"etc/apt/sources.list": "deb [trusted=yes] copy:" + repository + " ./\n"})
	config := filepath.Join(root, "apt.conf")
	fixtures.Check(t, os.WriteFile(config, fmt.Appendf(nil, "Dir %q;\n", root), 0o644))
	return host.New([]string{"APT_CONFIG=" + config, "XDG_CACHE_HOME=" + t.TempDir()})
}

// download returns the files of a package, and the names of the packages that they are.
func download(t *testing.T, h host.Host, name string) (debs, names []string) {
	t.Helper()
	r := Reader{Step: func(string) layout.Meter { return nil }}
	debs, err := r.Package(t.Context(), h, arch.Arch(runtime.GOARCH), name)
	fixtures.Check(t, err)
	for _, deb := range debs {
		names = append(names, strings.TrimSuffix(filepath.Base(deb), "_1_all.deb"))
	}
	return debs, names
}

func TestKernelComesWithAllItsParts(t *testing.T) {
	h := hostWithKernels(t)
	for name, want := range map[string]string{
		"linux-image-whole":       "linux-image-6.1-whole",
		"linux-image-split":       "linux-base-7.3-split linux-binary-7.3-split linux-image-7.3-split linux-modules-7.3-split",
		"linux-image-generic":     "linux-image-6.8-generic linux-modules-6.8-generic linux-modules-extra-6.8-generic",
		"linux-image-6.8-generic": "linux-image-6.8-generic linux-modules-6.8-generic",
	} {
		_, names := download(t, h, name)
		if got := strings.Join(names, " "); got != want {
			t.Errorf("%s gives %s, want %s", name, got, want)
		}
	}
}

func TestOnlyAnIncompleteKernelIsDownloadedAgain(t *testing.T) {
	h := hostWithKernels(t)
	debs, whole := download(t, h, "linux-image-split")
	base, binary := debs[0], debs[1]

	// While the file is open, no new one can get its inode number.
	first, err := os.Open(binary)
	fixtures.Check(t, err)
	defer first.Close()
	before, err := first.Stat()
	fixtures.Check(t, err)
	download(t, h, "linux-image-split")
	after, err := os.Stat(binary)
	fixtures.Check(t, err)
	if !os.SameFile(before, after) {
		t.Error("a complete kernel was downloaded again")
	}

	fixtures.Check(t, os.Remove(base))
	_, names := download(t, h, "linux-image-split")
	if !slices.Equal(names, whole) {
		t.Errorf("got %s, want %s", names, whole)
	}
}
