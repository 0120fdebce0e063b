package specs_test

import (
	"strings"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

// loadSteps loads a test whose boot has some body, in which a ; stands for a line break.
func loadSteps(t *testing.T, body string) (*specs.Spec, error) {
	t.Helper()
	text := `machine "vm" {}; test "t" {; machine = machine.vm; boot {;` + body + `;};}`
	return load(t, strings.ReplaceAll(text, ";", "\n"), specs.Options{})
}

func TestStepsKeepTheirOrderAndAddToTheBootsTime(t *testing.T) {
	spec, err := loadSteps(t, `reboot {}; unit "a" { timeout = "1m" }; run {; exec = "b"; retry = "30s";}; unit "c" {}; get "/var/d" {}`)
	fixtures.Check(t, err)
	boot := spec.Tests[0].Boots[0]
	a := boot.Actions
	if len(a) != 5 || !a[0].Reboot || a[1].Unit != "a" || *a[2].Run.ExitCode != 0 || a[3].Unit != "c" || a[4].Get.To != "d" {
		t.Errorf("the steps are %+v", a)
	}
	if want := 5*time.Minute + 30*time.Second; boot.Timeout != want {
		t.Errorf("the boot has %s, want %s", boot.Timeout, want)
	}
}

func TestOnlyALastRunThatAssertsNothingMayEndInTheBootsOutcome(t *testing.T) {
	for steps, want := range map[string]specs.Outcome{
		`run { exec = "a" }`:                  specs.PowerOff,
		`run {; exec = "a"; exit_code = 0;}`:  "",
		`run {; exec = "a"; stdout = "";}`:    "",
		`run { exec = "a" }; healthy {}`:      "",
		`run {; exec = "a"; retry = "10s";}`:  "",
		`run {; exec = "a"; expect = ["b"];}`: "",
	} {
		spec, err := loadSteps(t, `outcome = "poweroff";`+steps)
		fixtures.Check(t, err)
		if got := spec.Tests[0].Boots[0].Actions[0].Run.Outcome; got != want {
			t.Errorf("%s has the outcome %q, want %q", steps, got, want)
		}
	}
}

func TestMistakesInABootsSteps(t *testing.T) {
	for steps, want := range map[string]string{
		`run {}`:                            "needs exec",
		`run { exec = "" }`:                 "exec: ",
		`poweroff {}`:                       "asserts nothing",
		`poweroff {}; healthy {}`:           "ends the boot; put this one in a boot of its own",
		`outcome = "poweroff"; poweroff {}`: "poweroff {} cuts the power",
		`cut_power_at = "a"; poweroff {}`:   "so cut_power_at cannot",
		`helthy {}`:                         `did you mean "healthy"?`,
		`unit "ng*" {}`:                     "want the name of a unit",
		`unit "a" { name = "" }`:            "want the name of a unit",
		`unit {}`:                           "unit",
		`port { number = 0 }`:               "from 1 to 65535",
		`put "/a" {}`:                       "needs from or content",
		`put "/a/" { content = "" }`:        "want the path of a file",
		`put "~/a" { content = "" }`:        "no shell expands the ~",
		`put "/a" { from = "missing" }`:     `"missing" does not exist`,
		`get "/a" { to = "../b" }`:          "within out/files/TEST",
	} {
		_, err := loadSteps(t, steps)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", steps, err, want)
		}
	}
}
