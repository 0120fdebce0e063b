// Package bootenv is Digital Rebar's BootEnv: its fields, its rules, and the files that it renders for a machine.
//
// Fields have the names that they have in Digital Rebar's YAML and in templates.
package bootenv

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
)

// A BootEnv says what a machine boots from the network.
type BootEnv struct {
	Name, Description, Documentation string
	Meta                             map[string]string
	OS                               OS
	Kernel                           string
	Initrds                          []string
	BootParams                       string
	Loaders                          map[Platform]string
	OnlyUnknown                      bool
	RequiredParams, OptionalParams   []string
	Templates                        []TemplateInfo
	StartDelimiter, EndDelimiter     string
}

// An OS is what a BootEnv starts. Its own ISO is for amd64.
type OS struct {
	Name, Family, Codename, Version string
	IsoFile, IsoSha256              string
	IsoURL                          string `json:"IsoUrl"`
	SupportedArchitectures          map[string]ArchInfo
}

// IsoUrl is IsoURL, as Digital Rebar spells it.
func (o OS) IsoUrl() string { return o.IsoURL }

// ArchInfo is what differs by architecture.
type ArchInfo struct {
	IsoFile, Sha256            string
	IsoURL                     string `json:"IsoUrl"`
	Kernel, BootParams, Loader string
	Initrds                    []string
}

// IsoUrl is IsoURL, as Digital Rebar spells it.
func (a ArchInfo) IsoUrl() string { return a.IsoURL }

// A TemplateInfo makes a file from Contents or from the shared template ID, or makes a Link.
type TemplateInfo struct {
	Name, Path                   string
	ID, Contents, Link           string
	Meta                         map[string]string
	StartDelimiter, EndDelimiter string
}

// A Platform is a kind of firmware.
type Platform string

// The platforms.
const (
	BIOS      Platform = "386-pcbios"
	AMD64UEFI Platform = "amd64-uefi"
	ARM64UEFI Platform = "arm64-uefi"
)

func (p Platform) arch() string {
	if p == ARM64UEFI {
		return "arm64"
	}
	return "amd64"
}

var architectures = map[string][]string{
	"amd64": {"x86_64"}, "386": {"486", "686", "i386", "i486", "i686"}, "arm": {"armel", "armhfp"}, "arm64": {"aarch64"},
	"ppc64": {"power9"}, "mips64le": {"mips64el"}, "mipsle": {"mipsel"}, "ppc64le": nil, "mips64": nil, "mips": nil, "s390x": nil, "rpi4": nil,
}

// Canonical returns the usual name of an architecture, or "" if it is not known.
func Canonical(arch string) string {
	arch = strings.ToLower(arch)
	for name, aliases := range architectures {
		if arch == name || slices.Contains(aliases, arch) {
			return name
		}
	}
	return ""
}

// For returns what holds for an architecture, after the fall-backs, and whether the BootEnv supports that.
// One that has no kernel at all, such as "local", supports any.
func (e *BootEnv) For(arch string) (info ArchInfo, supported bool) {
	arch, anyKernel := Canonical(arch), e.Kernel != ""
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(e.OS.SupportedArchitectures))) {
		own := e.OS.SupportedArchitectures[name] // real files have both amd64 and x86_64
		if anyKernel = anyKernel || own.Kernel != ""; Canonical(name) == arch {
			info, supported = own, true
		}
	}
	if arch == "amd64" && (supported || e.Kernel != "" || len(e.OS.SupportedArchitectures) == 0) {
		if supported = true; info.IsoFile == "" || info.IsoFile == e.OS.IsoFile {
			info.IsoFile, info.IsoURL, info.Sha256 = e.OS.IsoFile, cmp.Or(info.IsoURL, e.OS.IsoURL), cmp.Or(info.Sha256, e.OS.IsoSha256)
		}
	}
	if !supported {
		return info, !anyKernel
	}
	info.Kernel, info.BootParams = cmp.Or(info.Kernel, e.Kernel), cmp.Or(info.BootParams, e.BootParams)
	if len(info.Initrds) == 0 {
		info.Initrds = e.Initrds
	}
	return info, true
}

// Dir returns where the files of the ISO for an architecture are served.
func (e *BootEnv) Dir(arch string) string {
	dir := path.Join("/", e.OS.Name)
	if arch = cmp.Or(Canonical(arch), arch); arch != "amd64" {
		dir = path.Join(dir, arch)
	}
	if strings.HasSuffix(e.Name, "-install") {
		dir = path.Join(dir, "install")
	}
	return dir
}

// FamilyName is Family, or else the first part of Name.
func (o OS) FamilyName() string { return cmp.Or(o.Family, strings.Split(o.Name, "-")[0]) }

// FamilyVersion is Version, or else the second part of Name.
func (o OS) FamilyVersion() string { return cmp.Or(o.Version, strings.Split(o.Name+"-", "-")[1]) }

// FamilyType groups families by their packages.
func (o OS) FamilyType() string {
	switch family := o.FamilyName(); family {
	case "centos", "redhat", "fedora", "scientificlinux":
		return "rhel"
	case "ubuntu":
		return "debian"
	default:
		return family
	}
}

// VersionEq reports whether FamilyVersion starts with the dotted parts of a version.
func (o OS) VersionEq(version string) bool {
	ours, theirs := strings.Split(o.FamilyVersion(), "."), strings.Split(version, ".")
	return len(theirs) <= len(ours) && slices.EqualFunc(ours[:len(theirs)], theirs, func(a, b string) bool {
		return a == b || a != "" && b != "" && strings.Trim(a+b, "0123456789") == "" && strings.TrimLeft(a, "0") == strings.TrimLeft(b, "0")
	})
}

var (
	nameSyntax   = regexp.MustCompile(`^\pL[-_. \pN\pL]+$`)
	digestSyntax = regexp.MustCompile(`^([0-9a-fA-F]{64})?$`)
)

// Check reports all that is wrong with a BootEnv by itself.
func (e *BootEnv) Check() error {
	var errs []error
	wrong := func(broken bool, format string, parts ...string) {
		if broken {
			for _, part := range parts {
				format = strings.Replace(format, "%q", fmt.Sprintf("%q", part), 1)
			}
			errs = append(errs, errors.New(format))
		}
	}
	// A path may leave its ISO for the rest of the tree, as one to a loader does.
	inside := func(what, arch string, paths ...string) {
		for _, p := range paths {
			wrong(Leaves(e.Dir(arch)+"/"+p), what+" %q leaves the tree", p)
		}
	}
	wrong(!nameSyntax.MatchString(e.Name), "%q cannot name a BootEnv: use two or more letters, digits, spaces and _ . -, starting with a letter", e.Name)
	wrong((e.StartDelimiter == "") != (e.EndDelimiter == ""), "a start delimiter and an end delimiter go together")
	wrong(Leaves(e.OS.Name), "the name of the OS %q leaves the tree", e.OS.Name)
	for _, platform := range slices.Sorted(maps.Keys(e.Loaders)) {
		wrong(defaultLoaders[platform] == "", "a loader is for 386-pcbios, amd64-uefi or arm64-uefi, not %q", string(platform))
		inside("the loader", platform.arch(), e.Loaders[platform])
	}
	bootable := false
	for _, name := range append(slices.Sorted(maps.Keys(e.OS.SupportedArchitectures)), "") {
		arch, info := Canonical(name), e.OS.SupportedArchitectures[name]
		if name == "" {
			info = ArchInfo{Kernel: e.Kernel, Initrds: e.Initrds, Sha256: e.OS.IsoSha256}
		}
		wrong(name != "" && arch == "", "there is no architecture %q", name)
		wrong(!digestSyntax.MatchString(info.Sha256), "%q is not a SHA-256 in hex", info.Sha256)
		wrong(Leaves(info.Loader), "the loader %q leaves the tree", info.Loader)
		inside("the path", cmp.Or(arch, "amd64"), append([]string{info.Kernel}, info.Initrds...)...)
		bootable = bootable || info.Kernel != ""
	}
	wrong(bootable && e.OS.Name == "", "it has a kernel, so its OS needs a name")
	for i, t := range e.Templates {
		wrong(t.Name == "", "a template has no name")
		wrong(slices.ContainsFunc(e.Templates[:i], func(o TemplateInfo) bool { return o.Name == t.Name }), "two templates have the name %q", t.Name)
		wrong(t.Path == "", "template %q has no path", t.Name)
		wrong(t.ID+t.Contents+t.Link == "", "template %q needs an id, contents or a link", t.Name)
		wrong(t.ID != "" && t.Contents != "", "template %q has both an id and contents", t.Name)
		wrong((t.StartDelimiter == "") != (t.EndDelimiter == ""), "template %q needs both delimiters, or neither", t.Name)
	}
	return errors.Join(errs...)
}

// Leaves reports whether a path climbs above the root that it starts from.
func Leaves(p string) bool {
	return strings.HasPrefix(path.Clean(strings.TrimLeft(p, "/"))+"/", "../")
}
