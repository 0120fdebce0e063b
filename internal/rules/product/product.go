// Package product is the layout of a system that an installer puts on a disk:
// its paths, boot entries and first files. The builder and the installed system share it.
package product

import (
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"regexp"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
)

// FormatVersion is that of the layout, and of every file that a release describes itself in.
const FormatVersion = 1

// LayoutWithXBOOTLDR is the layout in which the entries and kernels may be on an XBOOTLDR partition. The first had them on the ESP.
const LayoutWithXBOOTLDR = 2

// Where an installed system has its partitions, and what describes the release that runs.
const (
	ESP      = "/boot/efi"
	XBOOTLDR = "/boot/xbootldr"
	System   = "/sysroot"
	InfoPath = "/usr/lib/bootproof/release.json"
	// DriversPath is in an initramfs. Each line is a pattern for a device's modalias, and the modules to load for it.
	DriversPath = "/etc/bootproof/drivers.txt"
	// UnlockHook may be in an initramfs. It gets a partition's role and device, and prints the device to mount.
	UnlockHook = "/hooks/unlock"
)

// A Release describes a version of a product.
type Release struct {
	FormatVersion int       `json:"format_version"`
	Name          string    `json:"name"`
	Version       string    `json:"version"`
	Arch          arch.Arch `json:"arch"`
	// LayoutVersion is the newest layout that the release can run on. Zero means the first.
	LayoutVersion int `json:"layout_version,omitempty"`
	// Options are for the kernel's command line.
	Options string `json:"options"`
	// Tries is how many boots in a row may fail. Each has ReadySeconds to succeed.
	Tries        int  `json:"tries"`
	ReadySeconds int  `json:"ready_seconds"`
	MenuSeconds  int  `json:"menu_seconds"`
	Signed       bool `json:"signed"`
	// UpdateKey, unless nil, is what updates must be signed with while this release runs. Signed is about Secure Boot.
	UpdateKey *UpdateKey `json:"update_key,omitempty"`
	// Policy is the text of the default one.
	Policy string `json:"policy"`
	// Files are by their paths in the release's folder. The copy inside its own root lacks them.
	Files map[string]File `json:"files,omitempty"`
}

// A File is part of a release.
type File struct {
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`
}

// The files of a release's folder.
const (
	Manifest = "manifest.json"
	Kernel   = "kernel/vmlinuz"
	Initrd   = "kernel/initrd"
	Loader   = "efi/loader.efi"
	Root     = "services/root.squashfs"
)

// Files lists those that Manifest has the digests of.
var Files = []string{Kernel, Initrd, Loader, Root}

// The pointers on the system partition.
const (
	Current  = "current"
	Previous = "previous"
)

var (
	nameSyntax    = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9]*([ _-][A-Za-z0-9]+)*$`)
	versionSyntax = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9.+_~-]{0,62}[A-Za-z0-9])?$`)
	separators    = regexp.MustCompile(`[ _-]`)
)

// CheckName refuses what could not be in paths, markers and partition labels.
func CheckName(name string) error {
	if !nameSyntax.MatchString(name) || len(name) > 24 {
		return fmt.Errorf("%q cannot name a product: use up to 24 letters and digits, with single spaces, - or _ between them", name)
	}
	return nil
}

// CheckVersion refuses what could not name a folder.
func CheckVersion(version string) error {
	if !versionSyntax.MatchString(version) {
		return fmt.Errorf("%q cannot be a version: use up to 64 letters and digits, with . + _ ~ or - between them", version)
	}
	return nil
}

// Check is for a release that comes from outside.
func (r *Release) Check() error {
	if r.FormatVersion != FormatVersion {
		return fmt.Errorf("it has format version %d, and this system knows %d", r.FormatVersion, FormatVersion)
	}
	var err error
	if r.Tries < 1 || strings.ContainsAny(r.Options, "\r\n") {
		err = errors.New("its tries or its options are malformed")
	}
	return errors.Join(CheckName(r.Name), CheckVersion(r.Version), err)
}

// Text returns the release as Manifest and InfoPath hold it.
func (r *Release) Text() []byte {
	text, _ := json.MarshalIndent(r, "", "  ") // its types cannot fail
	return append(text, '\n')
}

// ID is the name as paths, entries and kernel parameters have it.
func (r *Release) ID() string { return strings.ToLower(separators.ReplaceAllString(r.Name, "-")) }

// Prefix starts every marker and environment variable.
func (r *Release) Prefix() string { return strings.ToUpper(separators.ReplaceAllString(r.Name, "_")) }

// Command is the path of the program that the system runs to say that it is ready, or to update.
func (r *Release) Command() string { return "/usr/bin/" + r.ID() + "ctl" }

// Data is where the data partition is mounted.
func (r *Release) Data() string { return "/var/" + r.ID() }

// PolicyPath is under Data.
func (r *Release) PolicyPath() string { return "/policy/" + r.ID() + "-policy.toml" }

// OwnDir holds all of the product's own files on the ESP or on an XBOOTLDR partition, but for its entries.
func (r *Release) OwnDir(on Role) string {
	if on == RoleBoot {
		return "/" + r.ID()
	}
	return "/EFI/" + r.Prefix()
}

// LoaderPath is under ESP.
func (r *Release) LoaderPath() string {
	return r.OwnDir(RoleESP) + "/systemd-boot" + arch.NamesOf(r.Arch).EFI + ".efi"
}

// Label is that of a partition with a role.
func (r *Release) Label(role Role) string { return r.Prefix() + "_" + strings.ToUpper(string(role)) }

// Dir returns a release's folder on the system partition, which is also what a pointer holds.
func Dir(version string) string { return path.Join("releases", version) }

// A Role is what a partition is for.
type Role string

// The roles. Boot is an XBOOTLDR partition. A Medium holds one release's folder, as an installer and an update do.
const (
	RoleESP    Role = "esp"
	RoleBoot   Role = "boot"
	RoleSystem Role = "system"
	RoleData   Role = "data"
	RoleVMs    Role = "vms"
	RoleMedium Role = "release"
)

// Roles are in the order that a disk has them.
var Roles = []Role{RoleESP, RoleBoot, RoleSystem, RoleData, RoleVMs, RoleMedium}

// IsFAT reports whether the role is one of the two that firmware reads.
func (r Role) IsFAT() bool { return r == RoleESP || r == RoleBoot }

// TypeName is what people and markers call the partition of a role for which IsFAT holds.
func (r Role) TypeName() string {
	if r == RoleBoot {
		return "XBOOTLDR"
	}
	return "ESP"
}

// Partitions has PARTUUIDs.
type Partitions map[Role]string

// BootRole returns that of $BOOT, the partition with the entries and the kernels.
func (p Partitions) BootRole() Role {
	if p[RoleBoot] != "" {
		return RoleBoot
	}
	return RoleESP
}
