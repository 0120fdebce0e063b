package duration

import (
	"testing"
	"time"
)

func TestUsualSpellingsAreRead(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "90s": 90 * time.Second, "2 min": 2 * time.Minute, "2MIN": 2 * time.Minute, "1h 30m": 90 * time.Minute,
		"1 hour, 30 minutes": 90 * time.Minute, "1 hour and 1 second": 3601 * time.Second, "1.5 Hours": 90 * time.Minute,
		"30d": 720 * time.Hour, " 500\u00a0msec ": time.Second / 2, "2min30sec": 150 * time.Second,
	} {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("Parse(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestWhatHasNoOneMeaningIsRefused(t *testing.T) {
	for _, text := range []string{"", "30", "1h 30", "1:30", "1,5 min", "1 month", "min", "99999999 weeks"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("Parse(%q) = %v; want an error", text, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("1 hour, 2.5min")
	f.Fuzz(func(t *testing.T, text string) {
		d, err := Parse(text)
		if err != nil {
			return
		}
		if again, err := Parse(d.String()); err != nil || again != d {
			t.Errorf("%q is %v, which is read as %v (%v)", text, d, again, err)
		}
	})
}
