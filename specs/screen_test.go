package specs_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

// loadScreenSteps is loadSteps for a machine with a display.
func loadScreenSteps(t *testing.T, body string) (*specs.Spec, error) {
	t.Helper()
	text := `machine "vm" { display = true }; test "t" {; machine = machine.vm; boot {;` + body + `;};}`
	return load(t, strings.ReplaceAll(text, ";", "\n"), specs.Options{})
}

func TestRegionAndToleranceHaveTwoForms(t *testing.T) {
	for _, form := range []string{
		`region = [1, 2, 30, 40]; tolerance = "2.5%"`,
		`region = { x = 1, y = 2, width = 30, height = 40 }; tolerance = 0.025`,
	} {
		spec, err := loadScreenSteps(t, `screen {; image = "a.png"; text = pattern("b+");`+form+`;}`)
		fixtures.Check(t, err)
		got := spec.Tests[0].Boots[0].Actions[0].Screen
		hasRegion := got.Region == specs.Region{X: 1, Y: 2, Width: 30, Height: 40}
		if !hasRegion || got.Tolerance != 0.025 || !got.Text.IsPattern || filepath.Base(got.Image) != "a.png" {
			t.Errorf("%s gives %+v", form, got)
		}
	}
}

func TestMistakesInStepsOnTheScreen(t *testing.T) {
	const seen = `screen { text = "a" };`
	for steps, want := range map[string]string{
		`screen {}`:                                          "needs text or image",
		`screen { text = " " }`:                              "matches any screen",
		`screen { text = pattern("a*") }`:                    "matches empty text",
		`screen { image = "a.jpg" }`:                         "want the path of a PNG file",
		`screen {; text = "a"; tolerance = 0.1;}`:            "text must match exactly",
		`screen {; image = "a.png"; tolerance = 1;}`:         "less than all of them",
		`screen {; image = "a.png"; tolerance = "NaN";}`:     "less than all of them",
		`screen {; image = "a.png"; region = [1, 2];}`:       "want [x, y, width, height]",
		`screen {; image = "a.png"; region = [0, 0, 0, 0];}`: "a height from 1",
		`screen {; image = "a.png"; region = { left = 1 };}`: "want [x, y, width, height]",
		`type { text = "a" }; screenshot { file = "a.png" }`: "asserts nothing",
		seen + `type { text = "é" }`:                         "no key types 'é'",
		seen + `press { keys = "ctrl+entr" }`:                `did you mean "enter"`,
	} {
		_, err := loadScreenSteps(t, steps)
		fixtures.WantText(t, fmt.Sprint(err), want)
	}
	_, err := loadSteps(t, seen)
	fixtures.WantText(t, fmt.Sprint(err), "machine.vm has no screen; give it display = true")
}
