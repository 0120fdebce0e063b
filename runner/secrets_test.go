package runner_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/runner"
)

// typesPassword is a test that fails only if the machine gets the password, and then shows that in each way that it can.
const typesPassword = `
	machine "vm" {
	  drive "disk" { size = "1MiB" }
	  login {
	    user     = "admin"
	    password = %[1]q
	  }
	}
	test "t" {
	  machine = machine.vm
	  boot {
	    expect = ["mine is ${%[1]q}.", "never"]
	    reject = ["yours is ${%[1]q}."]
	    answer "name? " { send = "${%[1]q}\n" }
	  }
	}`

func TestAPasswordIsInNoLogResultOrBundleAndAReplayNeedsIt(t *testing.T) {
	for _, password := range []string{`tr0ub4dor-"&'`, "Zq"} {
		acts := fmt.Sprintf("mine is %s.\nname? |yours is %[1]s.\n", password)
		result := runSpec(t, acts, fmt.Sprintf(typesPassword, password))
		asJSON, err := json.Marshal(result)
		fixtures.Check(t, err)
		log, dir := fixtures.ReadFile(t, result.Log), unpack(t, result.Bundle)
		bundled := fixtures.ReadFile(t, dir, "bundle.json") + fixtures.ReadFile(t, dir, "serial.log")
		written := result.String() + string(asJSON) + log + bundled
		if strings.Contains(written, "tr0ub4") || strings.Contains(written, "Zq") {
			t.Errorf("%q is in:\n%s", password, written)
		}
		fixtures.WantText(t, log, "mine is "+strings.Repeat("x", len(password))+".\n")

		_, err = replay(t, result.Bundle, acts)
		fixtures.WantError(t, err, "it needs these secrets", "vm.password")

		b, err := runner.OpenBundle(t.Context(), result.Bundle, standIn(t, acts))
		fixtures.Check(t, err)
		fixtures.WantError(t, b.GiveSecrets(map[string]string{"vm.password": "\n"}), "is empty")
		fixtures.Check(t, b.GiveSecrets(map[string]string{"vm.password": password}))
		again, err := b.Replay(t.Context(), runner.ReplayOptions{})
		fixtures.Check(t, err)
		if again.Verdict != runner.CameBack || again.Failure.Message != result.Failure.Message {
			t.Errorf("the replay gives %s, %v; want %v", again.Verdict, again.Failure, result.Failure)
		}
		fixtures.Check(t, b.Close())
	}
}

func TestAPasswordThatIsTheUsersNameDoesNotGarbleThat(t *testing.T) {
	result := runSpec(t, "mine is admin.\nyours is admin.\n", fmt.Sprintf(typesPassword, "admin"))
	fixtures.WantText(t, result.Failure.Message, "yours is admin.")
}
