package specs_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

func TestALoginTakesAKeyAsTextOrAsAPathAndRefusesWhatCannotWork(t *testing.T) {
	dir := t.TempDir()
	fixtures.Judge(t, "sh", "-ec", `cd "$0"; ssh-keygen -q -t ed25519 -N '' -f id; ssh-keygen -q -t ecdsa -m PEM -N phrase -f locked`, dir)
	machine := func(blocks, login string) string {
		login = strings.ReplaceAll(login, "DIR", dir)
		return fmt.Sprintf("machine \"vm\" {\n%s\nlogin {\nuser = \"u\"\n%s\n}\n}", blocks, login)
	}

	for login, file := range map[string]string{
		`key = "DIR/id"`:       "id",
		`key = file("DIR/id")`: "id",
		"key = \"DIR/locked\"\npassword = \"phrase\\n\"": "locked",
	} {
		got := mustLoad(t, machine("network {}", login), specs.Options{}).Machines[0].Login
		if got.Via != specs.ViaSSH || got.Key != fixtures.ReadFile(t, filepath.Join(dir, file)) {
			t.Errorf("%s gives a login by %q, or another key", login, got.Via)
		}
	}

	for text, want := range map[string]string{
		machine("", `via = "ssh"`):                                     "needs a network card",
		machine("", `port = 2222`):                                     `applies only with via = "ssh"`,
		machine("network {}", `key = file("DIR/id.pub")`):              "it is a public key",
		machine("network {}", `key = "DIR/locked"`):                    "give its passphrase",
		machine("network {}", `key = "DIR/none"`):                      "does not exist",
		machine("network {}", `key = "-----BEGIN PRIVATE KEY hunter"`): "not a private key",
		machine("", `password = "hunter\t2"`):                          "one line of text",
	} {
		_, err := load(t, text, specs.Options{})
		fixtures.WantError(t, err, want)
		if strings.Contains(err.Error(), "hunter") {
			t.Errorf("the error shows a secret: %v", err)
		}
	}
}
