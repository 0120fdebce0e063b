package bootenv_test

import (
	"strings"
	"testing"
	"text/template"

	"github.com/Masterminds/sprig/v3"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

func TestAFunctionCannotMakeAHugeValue(t *testing.T) {
	const megabyte = `{{$m := repeat 1000000 "x"}}`
	for _, call := range []string{
		`repeat 9000000000 "xy"`,
		`randAlpha 9000000000`,
		`until 9000000000`,
		`until -9000000000`,
		`untilStep 0 9000000000 1`,
		`untilStep 9223372036854775800 9223372036854775807 10`,
		`seq 9000000000`,
		`seq 9000000000 1`,
		`seq 0 2 9000000000`,
		`indent 9000000000 "x"`,
		`nindent 1000000 (repeat 100000 "\n")`,
		`replace "x" $m $m`,
		`replace "" $m $m`,
		`wrapWith 1 $m $m`,
		`join $m (until 10000)`,
		`splitList "" (repeat 2 $m)`,
		`regexReplaceAll "x" $m $m`,
		`regexReplaceAll ".+" $m (repeat 10000 "$0")`,
		`regexReplaceAllLiteral "x" $m $m`,
		`printf "%1000000d" (until 10000)`,
		`printf "%*d" 1000000 (until 10000)`,
		`printf (repeat 10000 "%[1]s") $m`,
	} {
		_, err := render(request(), megabyte+"{{$_ := "+call+"}}")
		fixtures.WantError(t, err, "t, line 1: at "+strings.Fields(call)[0], "a value is over the limit of 16 MiB")
	}
}

func TestATemplateCannotRunWithoutEnd(t *testing.T) {
	const megabyte = `{{$m := repeat 1000000 "x"}}`
	const sharedDict = `{{$d := dict}}{{$l := list}}{{range 99}}{{$l = append $l $d}}{{end}}`
	for text, want := range map[string]string{
		`{{define "r"}}{{template "r"}}{{end}}{{template "r"}}`:    "include each other without end",
		`{{$s := "x"}}{{range 99}}{{$s = print $s $s}}{{end}}`:     "a value is over the limit",
		megabyte + `{{range 99}}{{$m = list $m $m}}{{end}}`:        "a value is over the limit",
		`{{$l := list}}{{range 999}}{{$l = list $l}}{{end}}`:       "nests over the limit of 256 levels",
		`{{$d := dict}}{{$_ := set $d "d" $d}}`:                    "a value contains itself",
		`{{$_ := set .Machine.Params "m" .Machine}}`:               "a value contains itself",
		megabyte + `{{range 9999}}{{$_ := trim $m}}{{end}}`:        "the results of functions together are over the limit of 1 GiB",
		megabyte + `{{range 999}}{{$_ := set dict "k" $m}}{{end}}`: "the dicts together are over the limit of 256 MiB",
		strings.Repeat("{{if 1}}", 100_001):                        "t is over the limit of 100000 actions",
		`{{bootproofMeterLeave 1}}`:                                "reserved word",

		// The list is small when it is made, and grows with the dict that all its items are.
		megabyte + sharedDict + `{{$_ := set $d "k" $m}}{{$l}}`: "line 1: a value is over",
	} {
		_, err := render(request(), text)
		fixtures.WantError(t, err, want)
	}
}

// The limits change a template's parse tree and its functions, so plain text/template judges what comes out.
func TestLimitsChangeNoOutput(t *testing.T) {
	for _, text := range []string{
		`{{(dict).none}} {{first list}} {{list 1 nil}} {{1.5}} {{"a" | printf "%5s %d" | html}} {{print nil}}`,
		`{{range $i, $x := until 5}}{{if eq $x 1}}{{continue}}{{else if eq $x 3}}{{break}}{{end}}{{$i}}{{else}}none{{end}}`,
		`{{define "down"}}{{if .}}{{.}} {{template "down" (sub . 1)}}{{end}}{{end}}{{template "down" 500}}`,
		`{{block "b" 1}}one{{end}}{{define "b"}} {{end}}{{range 20000}}{{template "b"}}{{end}}`,
		`{{$d := dict "a" (dict "x" 1)}}{{merge $d (dict "a" (dict "y" 2)) (dict "b" 3)}} {{$d}} {{mustMergeOverwrite $d (dict "b" 4)}}`,
		`{{$d := dict}}{{range 5000}}{{$_ := set $d (toString .) .}}{{end}}{{len $d}} {{get $d "7"}}`,
		`{{seq 5}} {{seq 5 1}} {{seq 0 2 9}} {{seq 0 0 9}} {{untilStep 9 0 -3}} {{untilStep 0 9000000000 -1}} {{splitn "," 2 "a,b,c"}}`,
		`{{regexReplaceAll "a(.)" "abac" "$1$1"}} {{wrapWith 3 "|" "ab cd"}} {{len (repeat 16000000 "x")}} {{printf "%d" 9000000000}}`,
	} {
		var want strings.Builder
		fixtures.Check(t, template.Must(template.New("t").Funcs(sprig.TxtFuncMap()).Parse(text)).Execute(&want, nil))
		if got, err := render(request(), text); err != nil || got != want.String() {
			t.Errorf("%s gives %.200q, %v; want %.200q", text, got, err, &want)
		}
	}
}

func TestATemplateCannotChangeTheParamsOfTheNextRender(t *testing.T) {
	r := request()
	r.Machine.Params = params{"own": "before"}
	r.Profiles[bootenv.Global] = bootenv.Profile{Params: params{"map": params{"inner": params{"key": "before"}}}}
	const text = `{{$inner := (.ParamCompose "map").inner}}{{.Param "own"}} {{$inner.key}}` +
		`{{$_ := set .Machine.Params "own" "after"}}{{$_ := set $inner "key" "after"}}`
	for range 2 {
		if got, err := render(r, text); got != "before before" {
			t.Errorf("got %q, %v", got, err)
		}
	}
}

func FuzzRender(f *testing.F) {
	f.Add(`{{define "a"}}{{range until 3}}{{. | printf "%3d"}}{{end}}{{end}}{{template "a"}}{{.StringExpand "{{.Machine.Name}}"}}`)
	f.Add(`{{$d := dict "a" (dict)}}{{merge $d (dict "a" $d) $d | toJson}}`)
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := render(request(), text); err != nil && strings.Contains(err.Error(), "Meter") && !strings.Contains(text, "Meter") {
			t.Errorf("the error shows what the limits have added: %v", err)
		}
	})
}
