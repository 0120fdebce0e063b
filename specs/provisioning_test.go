package specs_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

func machineWith(body string) string { return "machine \"vm\" {\n" + body + "\n}" }

func TestProvisioningThatCannotWorkIsRefusedWithoutItsSecrets(t *testing.T) {
	large := strings.Repeat("a", 40<<10)
	for body, want := range map[string]string{
		`credentials = "hunter2"`:             "want a map like",
		`credentials = { "a/b" = "hunter2" }`: "is not a credential's name",
		`smbios = ["type=1,seriel=hunter2"]`:  `did you mean "serial"`,
		`smbios = [""]`:                       "cannot be empty",
		`cloud_init { userdata = "hunter2" }`: `did you mean "user_data"`,

		fmt.Sprintf("credentials = { a = %q }\nsmbios = [%[1]q]", large): "SMBIOS holds 60",
	} {
		_, err := load(t, machineWith(body), specs.Options{})
		fixtures.WantError(t, err, want)
		if strings.Contains(err.Error(), "hunter") {
			t.Errorf("the error shows a secret: %v", err)
		}
	}
}

func TestWhatCloudInitWouldIgnoreDrawsAWarning(t *testing.T) {
	for argument, want := range map[string]string{
		`user_data = "#cloud-config\npassword: a"`: "",
		`user_data = "#!/bin/sh\n: {"`:             "",
		`user_data = "user-data.yaml"`:             "cloud-init ignores it",
		`user_data = "#cloud-config\na: b\n c: d"`: "not good YAML, near its line 3",
		`network_config = "network.yaml"`:          "use file()",
	} {
		spec := mustLoad(t, machineWith("cloud_init {\n"+argument+"\n}"), specs.Options{})
		if got := fmt.Sprint(spec.Warnings); !strings.Contains(got, want) || want == "" && len(spec.Warnings) > 0 {
			t.Errorf("%s gives the warnings %s, want %q", argument, got, want)
		}
	}
}
