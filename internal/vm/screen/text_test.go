package screen

import (
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestLiteralIsExactButForBlanksAndFrames(t *testing.T) {
	const shown = "Debian 12 tty1\ndebian login:\n│ Start   now │\n│ Rescue      │"
	for text, want := range map[string]Finding{
		"tty1": Found, "ttyl": Absent, "TTY1": Absent, "tty.": Absent,
		"login: ": Found, "log ": Absent, " debian": Found, " ebian": Absent,
		"Start now": Found, "Start     now": Found, "Startnow": Absent, "│ Start": Found,
		"now\nRescue": Found, "tty1\n\ndebian": Found, "tty1 debian": Absent, "Rescue\nStart": Absent,
		"tty1\n": Found, "tty\n": Absent, "\ndebian": Found, "\nlogin": Absent,
	} {
		if got := Literal(text).Find(shown, nil); got != want {
			t.Errorf("%q: finding %d, want %d", text, got, want)
		}
	}
}

func TestPatternHasLinesAndPrompts(t *testing.T) {
	const shown = "│ Start   now │\nroot@debian:~#"
	for expr, want := range map[string]Finding{
		`^Start now$`: Found, `Start {3}now`: Found, `# $`: Found, `#$`: Found, `^debian`: Absent, `now.*root`: Absent, `\s`: Absent,
	} {
		text, err := Pattern(expr)
		fixtures.Check(t, err)
		if got := text.Find(shown, nil); got != want {
			t.Errorf("%q: finding %d, want %d", expr, got, want)
		}
	}
}

func TestPartOfATypedLineIsNoOutput(t *testing.T) {
	for _, c := range []struct {
		typed, shown, text string
		want               Finding
	}{
		{"false && echo OK\n", "# false && echo OK\n#", "OK", OnlyTyped},
		{"true && echo OK\n", "# true && echo OK\nOK\n#", "OK", Found},
		{"true && echo OK\n", "OK", "OK", Found},
		{"false && echo OK\n", "# false && ec\nho OK", "OK", OnlyTyped},
		{"echo OK >/dev/null\n", "# echo OK >/d", "OK", OnlyTyped},
		{"echo OK >/dev/null\n", "# echo OK", "OK", OnlyTyped},
		{"OK=1; echo OK\n", "OK", "OK", Found},
		{"echo one\necho two\n", "# echo one\n# echo two", "one", OnlyTyped},
		{"my-host", "Name: my-host", "my-host", Found},
		{"root\n", "login: root\nroot@debian:~#", "root@", Found},
	} {
		half := len(c.typed) / 2
		typed := Typed{}.With(c.typed[:half]).With(c.typed[half:])
		if got := Literal(c.text).Find(c.shown, typed); got != c.want {
			t.Errorf("%+v: finding %d", c, got)
		}
	}
}
