package bytesize

import "testing"

func TestParse(t *testing.T) {
	for text, want := range map[string]int64{
		"512MiB": 512 << 20, "512M": 512 << 20, "2 GiB": 2 << 30, "1GB": 1e9, "1.5g": 3 << 29, "4096": 4096, " 1\u00a0KiB ": 1024,
		"16Mi": 16 << 20, "16 MB": 16e6, ".5GI": 1 << 29, "1500 bytes": 1500,
	} {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("Parse(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "MiB", "-1M", "1,5G", "1 parsec", "1e9", "99999999999999999999T"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("Parse(%q) = %d; want an error", text, got)
		}
	}
}

func TestFormatNeverUnderstates(t *testing.T) {
	for n, want := range map[int64]string{
		0: "0 bytes", 1500: "1500 bytes", 41 * MiB: "41 MiB", 41*MiB + 1: "41.1 MiB", 1025 * MiB: "1025 MiB", 2 * TiB: "2 TiB",
	} {
		if got := Format(n); got != want {
			t.Errorf("Format(%d) = %q, want %q", n, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("1.5 GiB")
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := Parse(text); err == nil && (n < 0 || n > limit) {
			t.Errorf("%q is %d", text, n)
		}
	})
}
