package specs_test

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

func TestCoalescePassesOverEmptyText(t *testing.T) {
	wantValues(t, "", specs.Options{}, map[string]string{
		`coalesce("", null, "b")`:   "b",
		`coalesce("a", "b")`:        "a",
		`coalesce("", 1.10)`:        "1.10",
		`coalesce(null, 0, 1)`:      "0",
		`"<${coalesce(null, "")}>"`: "<>",
	})
}

func TestArithmeticWithNoResultIsAPlainError(t *testing.T) {
	for _, expr := range []string{"log(-1, 2)", "log(1, 1)", "pow(-1, 0.5)", "(1 / 0) % 2"} {
		_, err := load(t, `image { seed = `+expr+` }`, specs.Options{})
		fixtures.WantError(t, err, "the result is not a number")
		if strings.Contains(err.Error(), "goroutine") {
			t.Errorf("%s gives a stack trace: %v", expr, err)
		}
	}
	wantValues(t, "", specs.Options{}, map[string]string{`log(4, 2)`: "2", `pow(2, "3")`: "8", `7 % "4"`: "3"})
}
