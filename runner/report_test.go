package runner_test

import (
	"bytes"
	"html"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/runner"
)

// browse returns the document as Chromium has it once the page has loaded. It resolves no name, so it reaches no host.
func browse(t *testing.T, page string) string {
	t.Helper()
	dir := fixtures.WriteFiles(t, map[string]string{"page.html": page})
	args := []string{
		"--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync",
		"--host-resolver-rules=MAP * ~NOTFOUND", "--user-data-dir=" + filepath.Join(dir, "profile"), "--dump-dom", "file://" + dir + "/page.html",
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // it will not start otherwise
	}
	out, err := fixtures.Command(t, "chromium", args...).Output()
	fixtures.Check(t, err)
	return string(out)
}

func TestPageShowsABootAndKeepsGuestTextAsText(t *testing.T) {
	if testing.Short() {
		t.Skip("-short starts no browser")
	}
	const markup = `</pre></div>"><h2>forged</h2><script>document.title='ran'</script>`
	result := runAgainst(t, "BdsDxe: starting Boot0001\n[    0.000000] Linux version 6\n[    1.000000] Run /init as init process\n"+
		markup+" is up\n[    2.000000] Kernel panic - not syncing: "+markup+"\n", `expect = ["is up", "never"]`)
	result.Name, result.File = markup, markup
	result.Boots[0].Drives = []runner.DriveLayout{{
		Name: markup, Size: 1000, Partitions: []runner.Partition{{Number: 1, Label: markup, Type: markup, Offset: 250, Size: 500}},
		Menu: []runner.MenuEntry{{ID: markup, Title: markup, Options: markup, Default: true}},
	}}
	var page bytes.Buffer
	fixtures.Check(t, runner.Report{Tests: append(results, result)}.WriteHTML(&page))

	// The probe reports what the browser has made of it. The page's policy has to go for that, so escaping alone is on trial.
	const probe = `<script>
		const all = s => [...document.querySelectorAll(s)], bar = all('.layout')[0].getBoundingClientRect(), part = all('.layout span')[0].getBoundingClientRect()
		document.body.textContent = ['title ' + document.title, 'forged ' + all('h2').length, 'loads ' + performance.getEntriesByType('resource').length,
			'phases ' + all('.timeline span').map(e => e.textContent), 'marks ' + all('mark').map(e => e.textContent), 'cause ' + all('.cause').map(e => e.lastChild.data),
			'part ' + ((part.left - bar.left) / bar.width).toFixed(2) + ' ' + (part.width / bar.width).toFixed(2), 'menu ' + all('.default code')[0].textContent].join('|')
	</script>`
	policy := regexp.MustCompile(`<meta http-equiv="Content-Security-Policy" content="default-src 'none';.*`)
	if !policy.Match(page.Bytes()) {
		t.Error("the page has no policy")
	}
	fixtures.WantText(t, html.UnescapeString(browse(t, policy.ReplaceAllString(page.String(), "")+probe)),
		"title bootproof: 1 passed, 2 failed|forged 0|loads 0|phases firmware,loader,kernel,userspace|marks is up|",
		"|cause [    2.000000] Kernel panic - not syncing: "+markup+"|part 0.25 0.50|menu "+markup)
}

func TestPageBlamesAPromptOnlyIfNoClueCameLater(t *testing.T) {
	for kernelLine, wantsPrompt := range map[string]bool{"Kernel panic - not syncing: crash": false, "random: crng init done": true} {
		boot := runner.Observed{Console: []runner.SerialLine{{At: 60, Text: kernelLine}, {At: 30, Text: "Passphrase:"}}}
		result := runner.Result{Failure: &runner.Failure{}, Boots: []runner.Observed{boot}}
		var page bytes.Buffer
		fixtures.Check(t, runner.Report{Tests: []runner.Result{result}}.WriteHTML(&page))
		if got := regexp.MustCompile(`class="cause">.*Passphrase:`).Match(page.Bytes()); got != wantsPrompt {
			t.Errorf("after %q, the prompt is blamed: %v", kernelLine, got)
		}
	}
}

func TestJSONReadsBackAsItWasWritten(t *testing.T) {
	var first, second strings.Builder
	report := runner.Report{Shard: runner.Shard{Index: 2, Count: 3}, Tests: append(results, runAgainst(t, "##[error]x\n|guest-reset", `expect = ["up"]`))}
	fixtures.Check(t, report.WriteJSON(&first))
	read, err := runner.ParseReport([]byte(first.String()))
	fixtures.Check(t, err)
	fixtures.Check(t, read.WriteJSON(&second))
	if first.String() != second.String() || strings.Contains(first.String(), "##[") || read.Tests[3].Failure.Lines[0].Text != "##[error]x" {
		t.Errorf("wrote\n%s\nand then\n%s", &first, &second)
	}
}

func TestShardsOfASweepMergeIntoOneResult(t *testing.T) {
	shard := func(i, states, tried int, failure *runner.Failure) runner.Report {
		return runner.Report{Shard: runner.Shard{Index: i, Count: 3}, Tests: []runner.Result{
			{Name: "sweep", Sweep: &runner.Sweep{States: states, Tried: tried}, Failure: failure}, {Name: string(rune('a' + i))},
		}}
	}
	merged, err := runner.Merge(shard(3, 9, 3, nil), shard(1, 9, 3, nil), shard(2, 10, 2, &runner.Failure{Message: "bad"}))
	fixtures.Check(t, err)
	if len(merged.Tests) != 4 {
		t.Fatalf("got %v", merged.Tests)
	}
	fixtures.WantText(t, merged.Tests[0].String(), "FAIL sweep", "bad", "8 of 10 states tried")
}
