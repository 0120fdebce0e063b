package specs_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

// In the specs here, a ; stands for a line break.
const lan = `network "lan" { subnet = "192.168.50.0/24" };`

// onLAN returns a machine with more in its body, and in its nic.
func onLAN(name, body, nic string) string {
	return fmt.Sprintf(`machine %q {;%s; nic {; network = network.lan;%s;};};`, name, body, nic)
}

func loadLines(t *testing.T, text string) *specs.Spec {
	t.Helper()
	return mustLoad(t, strings.ReplaceAll(text, ";", "\n"), specs.Options{})
}

// wantOneError fails the test unless each spec has one error, with a text.
func wantOneError(t *testing.T, wants map[string]string) {
	t.Helper()
	for spec, want := range wants {
		_, err := load(t, strings.ReplaceAll(spec, ";", "\n"), specs.Options{})
		if all, _ := errors.AsType[specs.Errors](err); len(all) != 1 || !strings.Contains(all[0].Message, want) {
			t.Errorf("%s\ngot %v\nwant one error with %q", spec, err, want)
		}
	}
}

func TestCardsAndTheSwitchGetAddressesThatNoOneAsksFor(t *testing.T) {
	spec := loadLines(t, onLAN("a", "", "")+
		onLAN("b", `hostname = "web"`, `address = "192.168.50.1"`)+
		onLAN("c", "", `address = "192.168.50.254"; mac = "02:00:00:00:00:07"`)+
		onLAN("d", "", "")+lan)
	var got string
	for _, m := range spec.Machines {
		got += fmt.Sprintln(m.Hostname, m.NICs[0].Address, m.NICs[0].MAC, m.NICs[0].Network.Server)
	}
	fixtures.WantText(t, got, `a 192.168.50.2 52:54:c0:a8:32:02 192.168.50.253
web 192.168.50.1 52:54:c0:a8:32:01 192.168.50.253
c 192.168.50.254 02:00:00:00:00:07 192.168.50.253
d 192.168.50.3 52:54:c0:a8:32:03 192.168.50.253
`)
}

func TestAMachineNetbootsByItsFirstCard(t *testing.T) {
	spec := loadLines(t, onLAN("a", `bootenv = "local"`, "")+
		onLAN("b", `bootenv = "local"; provisioner = provisioner.p`, "")+
		`provisioner "p" { address = "192.168.50.1" };`+lan)
	var got string
	for _, m := range spec.Machines {
		got += fmt.Sprintln(m.Netboot.Address, m.Netboot.MAC, m.Netboot.Server)
	}
	fixtures.WantText(t, got, "192.168.50.2 52:54:c0:a8:32:02 192.168.50.254\n192.168.50.3 52:54:c0:a8:32:03 192.168.50.1\n")
}

func TestMistakesInNetworks(t *testing.T) {
	subnet := func(text string) string { return `network "lan" { subnet = "` + text + `" };` }
	const fixed, mac = `address = "192.168.50.7"`, `mac = "02:00:00:00:00:07"`
	a, b := onLAN("a", "", ""), onLAN("b", "", "")
	wide := `network "wide" { subnet = "192.168.0.0/16" };`
	elsewhere := `provisioner "p" { address = "10.9.9.9" };`
	wantOneError(t, map[string]string{
		`network "lan" {};` + a:            `needs subnet`,
		subnet("fd00::/64") + a:            `is not an IPv4 subnet`,
		subnet("192.168.50.1/24") + a:      `did you mean "192.168.50.0/24"?`,
		subnet("192.168.50.0/31") + a:      `from /8 to /30`,
		subnet("127.0.0.0/24") + a:         `machines cannot have addresses in`,
		subnet("192.168.50.0/30") + a + b:  `too small for 2 cards and the switch`,
		lan + `machine "a" {; nic {};}`:    `needs network`,
		lan + onLAN("a", "", `mac = "zz"`): `is not the MAC address`,

		lan + onLAN("a", "", `address = "192.168.51.7"`):                `is not the address of a host in 192.168.50.0/24`,
		lan + onLAN("a", "", `address = "192.168.50.255"`):              `is not the address of a host in 192.168.50.0/24`,
		lan + onLAN("a", "", fixed) + onLAN("b", "", fixed):             `machine.a has 192.168.50.7 already`,
		lan + onLAN("a", "", mac) + onLAN("b", "", mac):                 `machine.a has 02:00:00:00:00:07 already`,
		lan + a + onLAN("b", `hostname = "A"`, ""):                      `machine.a has the name "A" already`,
		lan + wide + onLAN("a", `nic { network = network.wide }`, ""):   `overlaps that of network.wide`,
		subnet("10.0.0.0/16") + onLAN("a", `network {}`, ""):            `overlaps 10.0.2.0/24`,
		lan + onLAN("a", `bootenv = "local";`+fixed, ""):                `netboots by its first nic`,
		lan + elsewhere + onLAN("a", `provisioner = provisioner.p`, ""): `must be a free one in 192.168.50.0/24`,

		lan + onLAN("a", strings.Repeat("nic { network = network.lan };", specs.MaxNICs), ""): `at most 7 nic blocks`,
	})
}
