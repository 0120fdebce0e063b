package specs

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/zclconf/go-cty/cty"
)

// A UKI is a unified kernel image.
type UKI struct {
	Block
	Kernel  *Kernel
	Initrds []Input
	Cmdline
	// OSRelease gives it its title and version in a menu.
	OSRelease string
	// Stub is zero for systemd's.
	Stub Input
	// Sections are more of them, by name.
	Sections   map[string]Input
	SecureBoot *SecureBoot
}

// File implements [Artifact].
func (u *UKI) File() string { return u.Name + ".efi" }

var (
	sectionName = regexp.MustCompile(`^\.[a-z0-9]{1,7}$`)
	notInOSID   = regexp.MustCompile(`[^a-z0-9._-]`)
)

func declareUKI(b *body) declaration {
	u := &UKI{Block: b.Block, Sections: map[string]Input{}}
	return declaration{model: u, attributes: map[string]cty.Value{"file": cty.StringVal(u.File())}, decode: func() {
		u.Kernel = need(b, "kernel", refTo[*Kernel](b, "kernel"))
		u.Initrds, u.Cmdline = list(b, "initrds", b.asFile), decodeCmdline(b, false)
		u.Stub, _ = lookup(b, "stub", b.asFile)
		u.SecureBoot, _ = lookup(b, "secure_boot", refTo[*SecureBoot](b, "secure_boot"))

		b.onlyWith(b.isNull("os_release"), "no os_release", "title", "version", "sort_key")
		id := get(b, "sort_key", asLine, notInOSID.ReplaceAllString(strings.ToLower(b.l.spec.Image.Seed), "_"))
		made := fmt.Sprintf("ID=\"%s\"\nPRETTY_NAME=\"%s\"\n", id, get(b, "title", asLine, u.Name))
		if version, ok := lookup(b, "version", asLine); ok {
			made += fmt.Sprintf("VERSION_ID=\"%s\"\n", version)
		}
		u.OSRelease = get(b, "os_release", asString, made)

		sections, _ := lookup(b, "sections", mapOf(b.asFile))
		for _, name := range slices.Sorted(maps.Keys(sections)) {
			if u.Sections[name] = sections[name]; !sectionName.MatchString(name) || slices.Contains([]string{".linux", ".initrd", ".cmdline", ".osrel", ".uname"}, name) {
				b.fail("sections", `%q must be a name like ".dtb", and not one that the block's other arguments fill`, name)
			}
		}
	}}
}
