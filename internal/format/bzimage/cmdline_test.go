package bzimage_test

import (
	"bytes"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/bzimage"
	"github.com/bootproof/bootproof/internal/tree"
)

// page returns the start of a kernel, with texts at offsets.
func page(fields map[int]string) tree.Bytes {
	data := make([]byte, 4096)
	for offset, text := range fields {
		copy(data[offset:], text)
	}
	return data
}

func TestCommandLineLimitOfEachKindOfKernel(t *testing.T) {
	arm64 := page(map[int]string{0: "MZ", 0x38: "ARMd"})
	gzip := fixtures.Command(t, "gzip", "-c")
	gzip.Stdin = bytes.NewReader(arm64)
	for _, test := range []struct {
		name   string
		kernel tree.Content
		want   int
	}{
		{"x86", page(map[int]string{0x202: "HdrS\x0f\x02", 0x238: "\xff\x0f"}), 4095},
		{"x86 before protocol 2.06", page(map[int]string{0x202: "HdrS\x05\x02", 0x238: "\xff\x0f"}), 255},
		{"arm64", arm64, 2047},
		{"compressed arm64", tree.Bytes(fixtures.Output(t, gzip)), 2047},
		{"arm64 zboot", page(map[int]string{0: "MZ\x00\x00zimg", 0x3C: "\x40", 0x40: "PE\x00\x00\x64\xaa"}), 2047},
		{"RISC-V zboot", page(map[int]string{0: "MZ\x00\x00zimg", 0x3C: "\x40", 0x40: "PE\x00\x00\x64\x50"}), 0},
		{"another EFI program", fixtures.Open(t, fixtures.Stub(t)), 0},
		{"an empty file", tree.Bytes{}, 0},
	} {
		got, known := bzimage.CommandLineLimit(test.kernel)
		if got != test.want || known != (test.want > 0) {
			t.Errorf("%s: got %d, %t; want %d", test.name, got, known, test.want)
		}
	}
}

func FuzzCommandLineLimit(f *testing.F) {
	f.Add([]byte(page(map[int]string{0: "MZ\x00\x00zimg", 0x3C: "\x40"})))
	f.Fuzz(func(t *testing.T, kernel []byte) {
		limit, known := bzimage.CommandLineLimit(tree.Bytes(kernel))
		if known != (limit > 0) {
			t.Errorf("got %d, %t", limit, known)
		}
	})
}
