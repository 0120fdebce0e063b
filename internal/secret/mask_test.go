package secret

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
)

const sampleKey = "-----BEGIN OPENSSH PRIVATE KEY-----\nb3BlbnNzaC1rZXktdjEAAAAA\nQyNTUxOQAAACD\n-----END OPENSSH PRIVATE KEY-----\n"

func secretsOf(values ...string) []Secret { return numbered("s", values) }

func setOf(values ...string) *Set {
	set := &Set{}
	set.Add(secretsOf(values...)...)
	return set
}

func TestTwoSecretsNeverShareAName(t *testing.T) {
	set := setOf("one")
	set.Add(secretsOf("one")...)
	set.Add(secretsOf("two")...)
	if all := set.All(); len(all) != 2 || all[0].Name == all[1].Name || set.Mask().Text("one two") != "xxx xxx" {
		t.Errorf("the set has %v", all)
	}
}

func TestAReportIsMaskedInAllButItsNames(t *testing.T) {
	type part struct{ Name, Text string }
	shared := []part{{"pw", "pw"}}
	report := struct {
		One  *part
		Many []part
	}{&part{"pw", "a pw"}, shared}
	MaskFields(&report, setOf("pw").Mask().Text, "Name")
	if got := fmt.Sprint(*report.One, report.Many, shared); got != "{pw a xx} [{pw xx}] [{pw pw}]" {
		t.Errorf("got %s", got)
	}
}

func TestMaskCoversSecretsAndLeavesOtherWords(t *testing.T) {
	for _, c := range []struct{ secret, text, want string }{
		{"hunter2", "ahunter2b hunter", "axxxxxxxb hunter"},
		{"pw", "pw: upward, pwd, u:pw\n", "xx: upward, pwd, u:xx\n"},
		{"a", "a cat\x1b[0ma \"\\na\"", "x cat\x1b[0mx \"\\nx\""},
		{"p!", "p!p up!", "xxp up!"},
		{`it's "so"`, `'it'\''s "so"' "it's \"so\""`, `'xxxxxxxxxxxx' "xxxxxxxxxxx"`},
		{"hunter2\n", "aHVudGVyMg== aHVudGVyMgo=", "xxxxxxxxxxxx xxxxxxxxxxxx"},
		{sampleKey, "  QyNTUxOQAAACD\r\n", "  xxxxxxxxxxxxx\r\n"},
		{"", "text Cg==", "text Cg=="},
	} {
		if got := NewMask(secretsOf(c.secret)).Text(c.text); got != c.want {
			t.Errorf("with the secret %q, %q becomes %q, want %q", c.secret, c.text, got, c.want)
		}
	}
}

func TestMessageLosesASecretThatItCutsShort(t *testing.T) {
	const password = "correct-horse-battery"
	message := fmt.Sprintf("%.9q, %q and %.8s... are correct-ish", password, password[12:], password)
	const want = `"xxxxxxxxx", "xxxxxxxxx" and xxxxxxxx... are correct-ish`
	if got := NewMask(secretsOf(password)).Message(message); got != want {
		t.Errorf("got %s", got)
	}
}

func textOfFewLetters(least, most int) *rapid.Generator[string] {
	return rapid.StringOfN(rapid.SampledFrom([]rune("aab \n'")), least, most, -1)
}

func TestAStreamIsMaskedAlikeHoweverItIsCut(t *testing.T) {
	fixtures.Property(t, func(t *rapid.T) {
		values := rapid.SliceOfN(textOfFewLetters(1, 8), 1, 3).Draw(t, "secrets")
		pieces := rapid.SliceOf(rapid.OneOf(textOfFewLetters(0, 4), rapid.SampledFrom(values))).Draw(t, "pieces")
		text := strings.Join(pieces, "") + "."
		set := setOf(values...)

		var got strings.Builder
		w := set.Writer(&got)
		for chunk := range slices.Chunk([]byte(text), rapid.IntRange(1, 9).Draw(t, "size")) {
			_, err := w.Write(chunk)
			fixtures.Check(t, err)
		}
		if want := set.Mask().Text(text); got.String() != want {
			t.Fatalf("%q becomes %q, want %q", text, got.String(), want)
		}
	})
}

func TestAStreamThatEndsWithinASecretLosesItsStart(t *testing.T) {
	for text, want := range map[string]string{"is correct-ho": "is xxxxxxxxxx", "is co": "is co", "is pw": "is xx"} {
		var got strings.Builder
		w := setOf("correct-horse", "pw").Writer(&got)
		_, err := io.WriteString(w, text)
		fixtures.Check(t, err)
		fixtures.Check(t, w.Flush())
		if got.String() != want {
			t.Errorf("%q becomes %q", text, got.String())
		}
	}
}
