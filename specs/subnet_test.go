package specs_test

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

// subnetSpec has a machine in two of its provisioner's subnets, and BootEnvs with a file for one loader each.
func subnetSpec(subnets, machine string) string {
	return strings.ReplaceAll(`provisioner "p" {;`+subnets+`;}
		bootenv "for" {;for_each = { ipxe = "{{.Machine.Address}}.ipxe", pxelinux = "pxelinux.cfg/{{.Machine.HexAddress}}" }
		  template "t" {;path = each.value;contents = "text";};}
		bootenv "own" { loaders = { amd64-uefi = "own.efi" } }
		machine "m" {;provisioner = provisioner.p;address = "10.1.2.3";`+machine+`;}`, ";", "\n")
}

func TestWhatChoosesTheLoader(t *testing.T) {
	const (
		wide     = `subnet "10.0.0.0/8" { loader = "wide.efi" };`
		narrow   = `subnet "10.1.2.0/24" { loaders = { amd64-uefi = "/efi/narrow.efi" } };`
		other    = `subnet "10.1.3.0/24" { loader = "other.efi" };`
		own      = `bootenv = "own";`
		bios     = `platform = "386-pcbios";`
		reserved = `reservation { loader = "reserved.efi" };`
	)
	for name, c := range map[string]struct{ subnets, machine, want string }{
		"the BootEnv":                        {other, own, "own.efi"},
		"a subnet over the BootEnv":          {other + wide, own, "wide.efi"},
		"the narrower subnet, first":         {narrow + wide, own, "efi/narrow.efi"},
		"the narrower subnet, last":          {wide + narrow, own, "efi/narrow.efi"},
		"the subnet that has the platform":   {wide + narrow, own + bios, "wide.efi"},
		"a reservation over a subnet":        {narrow, own + reserved, "reserved.efi"},
		"a reservation of an unknown one":    {narrow, "known = false;" + reserved, "reserved.efi"},
		"a reservation for another platform": {narrow, own + `reservation { loaders = { "386-pcbios" = "b" } }`, "efi/narrow.efi"},
		"a platform's own over that for all": {"", own + `reservation {;loader = "a";loaders = { amd64-uefi = "b" };}`, "b"},
		"a BIOS that runs iPXE":              {"", bios + `bootenv = "for-ipxe"`, "ipxe.pxe"},
		"a BIOS with no script for iPXE":     {"", bios + `bootenv = "for-pxelinux"`, "lpxelinux.0"},
		"the param over iPXE's":              {"", bios + `bootenv = "for-ipxe";params = { bootloaders = { "386-pcbios" = "p" } }`, "p"},
	} {
		t.Run(name, func(t *testing.T) {
			site, err := mustLoad(t, subnetSpec(c.subnets, c.machine), specs.Options{}).Machines[0].Site("")
			fixtures.Check(t, err)
			_, loader, err := site.Render(nil)
			if loader != c.want {
				t.Errorf("got %q, %v; want %q", loader, err, c.want)
			}
		})
	}
}

func TestABIOSIsServedTheLoadersOfBothKindsOfROM(t *testing.T) {
	spec := mustLoad(t, subnetSpec("", `platform = "386-pcbios";bootenv = "for-ipxe"`), specs.Options{})
	site, err := spec.Machines[0].Site("")
	fixtures.Check(t, err)
	if site.Loaders.Loader != "lpxelinux.0" || site.Loaders.IPXELoader != "ipxe.pxe" {
		t.Errorf("got %+v", site.Loaders)
	}
}

func TestMistakesInSubnetsAndReservations(t *testing.T) {
	const subnet = `subnet "10.0.0.0/8" { loader = "a" };`
	for subnets, want := range map[string]string{
		`subnet "lab" { loader = "a" }`:                       "a range of IPv4 addresses",
		`subnet "fd00::/8" { loader = "a" }`:                  "a range of IPv4 addresses",
		subnet + `subnet "10.0.0.1/8" { loader = "b" }`:       "another subnet has the range 10.0.0.0/8",
		`subnet "10.0.0.0/8" {}`:                              "needs a loader",
		`subnet "10.0.0.0/8" { loader = "" }`:                 "names no file",
		`subnet "10.0.0.0/8" { loader = "../a" }`:             "leaves the served tree",
		`subnet "10.0.0.0/8" { loader = "tftp://server/a" }`:  "is a URL",
		`subnet "10.0.0.0/8" { loaders = { amd64 = "a.0" } }`: `not "amd64"`,
	} {
		_, err := load(t, subnetSpec(subnets, `bootenv = "own"`), specs.Options{})
		fixtures.WantError(t, err, want)
	}
	_, err := load(t, "machine \"m\" {\ndrive \"d\" { size = \"8M\" }\nreservation { loader = \"a\" }\n}", specs.Options{})
	fixtures.WantError(t, err, "applies only to a machine that netboots")
}
