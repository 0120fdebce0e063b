package product_test

import (
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/product"
)

func TestPolicyRules(t *testing.T) {
	const v0 = "version = 0\n"
	for _, good := range []string{product.DefaultPolicy, "\ufeffversion = 0\r\n", v0 + "[linux]\nnetworking = 'provisioning_only'\nstorage.root_disk = 'vm/linux/a'"} {
		fixtures.Check(t, product.CheckPolicy(good))
	}
	for text, want := range map[string]string{
		"":                                        "no version",
		"version = 1\nfuture = 1":                 "its version is not 0",
		v0 + "[limits":                            "line 2",
		v0 + "[limits]\ncpu = 1":                  "line 3: unknown key limits.cpu",
		v0 + "limits.cpu_percent = 0":             "from 1 to 100",
		v0 + "logging.level = 'loud'":             "not one of error",
		v0 + "logging.persist = 'yes'":            "line 2",
		v0 + "windows.storage.disk = '/'":         "not a path within",
		v0 + "linux.storage.root_disk = 'a/../b'": "not a path within",
		v0 + "windows = {enabled = true, devices = {vtpm = false}}": "needs devices.vtpm",
	} {
		fixtures.WantError(t, product.CheckPolicy(text), want)
	}
}

func TestSetPolicyKeepsTheRest(t *testing.T) {
	text := "# mine\nversion = 0\n[defaults]\nnetworking = 'off' # old\n[linux]\nnetworking = 'off'\n"
	for _, change := range [][2]string{{"linux.networking", "on"}, {"defaults.autoboot_vms", "false"}, {"linux.limits.cpus", "2"}} {
		var err error
		text, err = product.SetPolicy(text, change[0], change[1])
		fixtures.Check(t, err)
	}
	if want := "# mine\nversion = 0\n[defaults]\nautoboot_vms = false\nnetworking = 'off' # old\n[linux]\nnetworking = \"on\"\n\n[linux.limits]\ncpus = 2\n"; text != want {
		t.Errorf("got\n%s", text)
	}
	_, err := product.SetPolicy(text, "linux.colour", "red")
	fixtures.WantError(t, err, "unknown key linux.colour")
}
