package device_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/secret"
	"github.com/bootproof/bootproof/internal/vm/device"
)

const provisioned = `
	credentials = { "passwd.plaintext-password.root" = "hunter1", "firstboot.locale" = "C.UTF-8" }
	smbios = [
	  "type=1,serial=password=hunter2",
	  "io.systemd.credential.binary:app.token=${base64encode("hunter3")}",
	  "io.systemd.credential.binary:tmpfiles.extra=${base64encode("f /etc/a - - - - token=hunter4")}",
	]
	cloud_init {
	  user_data      = "#cloud-config\nhostname: kept\npassword: hunter5"
	  network_config = "wifis: {w: {access-points: {a: {password: hunter6}}}}"
	}`

func TestNoSecretIsOnQEMUsCommandLine(t *testing.T) {
	args := commandLine(t, machineOf(t, provisioned))
	fixtures.WantText(t, args, "-smbios\nfile=/dev/fd/", "serial=cidata")
	if strings.Contains(args, "hunter") || strings.Contains(args, "aHVudGVy") {
		t.Errorf("it is:\n%s", args)
	}
}

func TestAMachineKnowsItsSecretsFromItsSettings(t *testing.T) {
	state, err := machineOf(t, provisioned).Save()
	fixtures.Check(t, err)
	stored, err := json.Marshal(state.Devices)
	fixtures.Check(t, err)
	fixtures.WantText(t, secret.NewWithholder(device.Secrets(state)).Withhold(string(stored)),
		`.root={{secret vm.credentials.passwd.plaintext-password.root}}"`,
		`"password={{secret vm.smbios.type1.serial.1}}"`,
		`app.token={{secret vm.credentials.app.token base64}}"`,
		`tmpfiles.extra={{secret vm.credentials.tmpfiles.extra.base64}}"`,
		`hostname: kept\npassword: {{secret vm.user_data.1}}"`,
		`password: {{secret vm.network_config.1}}`,
		`firstboot.locale=C.UTF-8"`,
	)
}
