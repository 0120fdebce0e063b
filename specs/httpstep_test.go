package specs_test

import (
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

func TestARequestThatCouldProveNothingIsRefused(t *testing.T) {
	const machines = `
		machine "plain" {}
		machine "server" {
		  network {
		    forward "web" { guest = 80 }
		  }
		}`
	const both = "machines = [machine.plain, machine.server]\nboot {\n"
	const server = "machine = machine.server\nboot {\n"
	specOf := func(test string) string { return machines + "\ntest \"t\" {\n" + test + "\n}\n}" }

	const plainBoot = "on = machine.plain\nexpect = [\"up\"]\n}\nboot {\n"
	mustLoad(t, specOf(both+plainBoot+"on = machine.server\nhttp \"web\" { contains = \"a\\r\\n\" }"), specs.Options{})
	for test, want := range map[string]string{
		both + "on = machine.plain\nhttp \"web\" {}": "machine.plain has no forward",
		server + `http "wep" {}`:                     `did you mean "web"`,
		server + `http "web" { path = "status" }`:    "want a path like",
		server + `http "web" { status = 20 }`:        "from 200 to 999",
		server + `http "web" { contains = [""] }`:    "matches anything",
	} {
		_, err := load(t, specOf(test), specs.Options{})
		fixtures.WantError(t, err, want)
	}
}
