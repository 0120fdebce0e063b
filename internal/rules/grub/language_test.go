package grub

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

// A scriptMaker writes random scripts, whose command say adds its arguments to the variable out.
type scriptMaker struct{ *rand.Rand }

const prelude = `
function say {
	for said in "$@"; do out="$out<$said>"; done
	out="$out/"
}
`

func (m scriptMaker) pick(choices ...string) string { return choices[m.IntN(len(choices))] }

func (m scriptMaker) repeat(separator string, next func() string) string {
	parts := make([]string, 1+m.IntN(3))
	for i := range parts {
		parts[i] = next()
	}
	return strings.Join(parts, separator)
}

func (m scriptMaker) word() string {
	return m.repeat("", func() string {
		return m.pick("x", "y1", "2", "10", "-3", "010", "0x10", "=", "a#b", `\ `, `\$`, `\"`, `\\`, "''", `""`, `' p  q '`, `'$a'`,
			`"r s"`, `"\$\"\\\k"`, "${a}", "${b}", "${c}", `"$a"`, `"[${b}]"`, "${1}", `"${2}"`, "$#", "$@", `"$@"`, `"$*"`, `$"t $a"`,
			"${unset}")
	})
}

func (m scriptMaker) test() string {
	term := func() string {
		switch m.IntN(6) {
		case 0:
			return m.word()
		case 1:
			return m.pick("-n ", "-z ", "! ", "! -z ") + m.word()
		case 2:
			return "( " + m.word() + " -o " + m.word() + " = x )"
		case 3:
			number := func() string { return m.pick("2", "10", "010", "0x10", "-3", "8", "16") }
			return number() + m.pick(" -eq ", " -ne ", " -lt ", " -le ", " -gt ", " -ge ") + number()
		}
		return m.word() + m.pick(" = ", " == ", " != ", ` "<" `, ` ">=" `) + m.word()
	}
	return m.pick("", "", "! ") + "[ " + m.repeat(m.pick(" -a ", " -o ", " "), term) + " ]"
}

func (m scriptMaker) commands(depth int, simple ...string) string {
	return m.repeat(m.pick("; ", "\n", " # note\n", "\n\n"), func() string { return m.command(depth, simple) })
}

// command returns a command. It may be one of some simple ones, which fit where it stands.
func (m scriptMaker) command(depth int, simple []string) string {
	inner := func(more ...string) string { return m.commands(depth-1, append(more, simple...)...) }
	kinds := 7
	if depth > 0 {
		kinds = 11
	}
	switch m.IntN(kinds) {
	case 0:
		return m.pick("set ", "") + m.pick("a=", "b=", "c=") + m.word()
	case 1:
		return m.pick(append(simple, "unset a", "true", "false", "b=' u  v '")...)
	case 2:
		return m.test() + "; say $?"
	case 3:
		return "regexp " + m.pick("-s c ", "--set=2:a --set=1:b ", "") + m.pick(`'^(.)(.*)$'`, `'([0-9]+)|(x)'`) + ` "_$a"; say $?`
	case 7, 8:
		more := m.pick("", "\nelse "+inner(), "\nelif "+m.test()+"; then "+inner())
		return "if " + m.test() + "; then " + inner() + more + "\nfi"
	case 9:
		return "for c in " + m.repeat(" ", m.word) + "; do " + inner("break", "continue", "break 2", "continue 2") + "; done"
	case 10:
		counter := fmt.Sprint("n", depth)
		return fmt.Sprintf("%[1]s=; until [ x$%[1]s = x.. ]; do %[1]s=.$%[1]s; %s; done", counter, inner("break", "continue"))
	}
	return "say " + m.repeat(m.pick(" ", " \\\n "), m.word)
}

func (m scriptMaker) script() string {
	function := "function f {\n" + m.commands(1, "shift", "return", "return 3", "setparams p 'q r'") + "\n}\n"
	main := m.commands(2, "f", "f "+m.word()+" z", `eval 'say $a'`)
	return "out=; unset a; unset b; unset c\n" + function + main + "\nf 1 '2 3'; say $a $b $c\n"
}

var terminalCodes = regexp.MustCompile(`\x1b\[[0-9;?]*[A-Za-z]|[\r\n]`)

// emulate runs a grub.cfg, with other files beside it, in GRUB itself. It returns all that is printed between {{ and }}.
func emulate(t *testing.T, files map[string]string) (printed []string) {
	t.Helper()
	dir := fixtures.WriteFiles(t, files)
	output := fixtures.Judge(t, "grub-emu", "--directory", dir, "--root", "host", "--device-map", os.DevNull)
	for _, piece := range strings.Split(terminalCodes.ReplaceAllString(output, ""), "{{")[1:] {
		text, _, _ := strings.Cut(piece, "}}")
		printed = append(printed, text)
	}
	return printed
}

func seeds(short, long uint64) uint64 {
	if fixtures.Long() {
		return long
	}
	return short
}

func TestScriptsRunAsInGRUB(t *testing.T) {
	const show = `echo "{{$out}}"` + "\n"
	var scripts []string
	all := "terminfo -g 30000x24 console dumb\n" + prelude // so that no line is wrapped
	for seed := range seeds(150, 5000) {
		script := scriptMaker{rand.New(rand.NewPCG(seed, 0))}.script()
		scripts = append(scripts, script)
		all += script + show
	}
	want := emulate(t, map[string]string{"grub.cfg": all + "halt\n"})
	if len(want) != len(scripts) {
		t.Fatalf("GRUB ran %d of %d scripts", len(want), len(scripts))
	}
	for i, script := range scripts {
		start := run(t, files{config: prelude + script + `menuentry "_$out" { true }`})
		if start.Menu == nil || start.Doubt != "" {
			t.Fatalf("%s\ngives %+v", script, start)
		}
		if got := start.Menu.Default.Title[1:]; got != want[i] {
			t.Fatalf("%s\ngot  %s\nwant %s", script, got, want[i])
		}
	}
}

func TestSyntaxIsThatOfGRUB(t *testing.T) {
	strays := []string{
		"{", "}", ";", ";;", "\n", "fi", "then", "do", "done", "else", "in", "$", "${", `"`, "'", "|", "&", ">", "[[", "function g",
	}
	path := filepath.Join(t.TempDir(), "grub.cfg")
	verdicts := map[bool]int{}
	for seed := range seeds(100, 3000) {
		m := scriptMaker{rand.New(rand.NewPCG(seed, 1))}
		words := strings.Split("menuentry a { "+m.commands(1)+m.pick(" }\n", "; }\n")+m.commands(1)+"\n", " ")
		words[m.IntN(len(words))] = m.pick(strays...)
		script := strings.Join(words, " ")
		fixtures.Check(t, os.WriteFile(path, []byte(script), 0o644))
		want := fixtures.Command(t, "grub-script-check", path).Run() == nil

		got := true
		for p := newParser("", script); got && !p.done(); {
			_, err := p.nextLine()
			got = err == nil
		}
		if got != want {
			t.Errorf("%s\nis accepted: %v, and by GRUB: %v", script, got, want)
		}
		verdicts[want]++
	}
	if verdicts[true] == 0 || verdicts[false] == 0 {
		t.Errorf("GRUB's verdicts are all alike: %v", verdicts)
	}
}

func TestDefaultIsThatOfGRUB(t *testing.T) {
	entry := func(options, name string) string {
		return fmt.Sprintf("menuentry %s {\n echo \"{{%s $1 $kept $lost}}\"\n halt\n}\n", options, name)
	}
	for _, choice := range []string{
		"", "0", "1", "2", "3", "9", "0x3", "third", "Third one", "2x",
		"1>1", "1>2>1", "More>inner", "more>Deep>1", "more>9", "a>>b", "nothing",
	} {
		script := fmt.Sprintf("timeout=0; kept=K; lost=L; export kept; default=%q\n", choice) +
			entry("First", "first") +
			"submenu More --id more {\n" + entry("A", "a") + entry("--class x --id=inner B", "b") +
			"submenu Deep {\n" + entry("C", "c") + entry("D", "d") + "}\n}\n" +
			entry("'Third one' --id third", "third") + entry("--id 2x 'a>b'", "last")
		want := emulate(t, map[string]string{"grub.cfg": script})

		e := run(t, files{config: strings.NewReplacer("echo", "linux", "halt", "").Replace(script)})
		for e.Menu != nil {
			e = e.Menu.Default
		}
		if got := strings.Trim(e.Boot.Program.Name, "{}"); len(want) != 1 || got != want[0] {
			t.Errorf("default=%q starts %q, and in GRUB %q", choice, got, want)
		}
	}
}
