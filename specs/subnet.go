package specs

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

var allPlatforms = []Platform{BIOS, bootenv.AMD64UEFI, bootenv.ARM64UEFI}

// decodeSubnets reads a provisioner's subnet blocks, each of which has its range as its label.
func decodeSubnets(b *body) []bootenv.Subnet {
	seen := map[netip.Prefix]bool{}
	return readAll(b, labelled, "subnet", func(b *body) bootenv.Subnet {
		prefix, err := netip.ParsePrefix(b.Name)
		switch {
		case err != nil || !prefix.Addr().Is4():
			b.failBlock("its label must be a range of IPv4 addresses, like 10.0.2.0/24")
		case seen[prefix.Masked()]:
			b.failBlock("another subnet has the range %s", prefix.Masked())
		default:
			seen[prefix.Masked()] = true
		}
		return bootenv.Subnet{Range: prefix, BootFiles: decodeBootFiles(b)}
	})
}

// decodeBootFiles reads the loaders of a subnet or a reservation. One for a platform wins over the one for all.
func decodeBootFiles(b *body) bootenv.BootFiles {
	files := bootenv.BootFiles{}
	if name, ok := lookup(b, "loader", asBootFile); ok {
		for _, platform := range allPlatforms {
			files[platform] = name
		}
	}
	byPlatform, _ := lookup(b, "loaders", mapOf(asBootFile))
	for _, platform := range slices.Sorted(maps.Keys(byPlatform)) {
		if !slices.Contains(allPlatforms, Platform(platform)) {
			b.fail("loaders", "a loader is for 386-pcbios, amd64-uefi or arm64-uefi, not %q", platform)
		}
		files[Platform(platform)] = byPlatform[platform]
	}
	if b.isNull("loader") && b.isNull("loaders") && !b.mayBeMisspelt("loader") {
		b.lacks("needs a loader, or loaders by platform")
	}
	return files
}

var asBootFile = parsed(func(name string) (string, error) {
	// DHCP's option for the name has one byte for its length.
	const longest = 255
	switch {
	case strings.Contains(name, "://"):
		return "", fmt.Errorf("%q is a URL; give the path of a file that the provisioner serves", name)
	case bootenv.Leaves(name):
		return "", fmt.Errorf("%q leaves the served tree", name)
	case path.Join("/", name) == "/" || strings.ContainsFunc(name, func(r rune) bool { return r < ' ' }):
		return "", fmt.Errorf("%q names no file", name)
	case len(name) > longest:
		return "", errors.New("DHCP has room for a path of at most 255 bytes")
	}
	return name, nil
})

// client returns the machine as DHCP sees it in a test. The ROM that QEMU's network cards have for a BIOS is iPXE.
func (s *Site) client() bootenv.Client {
	m := s.machine
	return bootenv.Client{Platform: m.Platform, Address: m.Netboot.Address, RunsIPXE: m.Platform == BIOS, Reservation: m.Netboot.reservation}
}

// findLoaders sets what is served at the root. That includes the loader of a real machine whose ROM is not iPXE.
func (s *Site) findLoaders() error {
	client := s.client()
	loader, err := s.own.Loader(client)
	if err != nil {
		return err
	}
	client.RunsIPXE = false
	plain, err := s.own.Loader(client)
	if err != nil {
		return err
	}
	n := s.machine.Netboot
	s.Loaders = n.catalog.loadersOf(plain, loader, n.provisioner)
	return nil
}
