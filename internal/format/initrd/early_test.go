package initrd

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/tree"
)

func TestMicrocodeAndACPITablesGoAheadUncompressed(t *testing.T) {
	tr := fixtures.Files(t, map[string]string{"/init": "init\n", "/kernel/firmware/acpi/ssdt.aml": "table\n", "/lib/ucode": "microcode\n"})
	fixtures.Check(t, tr.Put("/kernel/x86/microcode/GenuineIntel.bin", &tree.Node{Kind: tree.Symlink, Target: "/lib/ucode"}))
	archive := write(t, tr, compression.Gzip)
	if got := pipe(t, archive, "cpio", "-i", "--to-stdout"); got != "table\nmicrocode\n" {
		t.Errorf("the plain part has %q", got)
	}
	const gzipMagic = "\x1f\x8b"
	_, compressed, _ := strings.Cut(archive, gzipMagic)
	rest := pipe(t, gzipMagic+compressed, "gzip", "-d")
	if got := pipe(t, rest, "cpio", "-i", "--to-stdout"); got != "init\nmicrocode\n" {
		t.Errorf("the compressed part has %q", got)
	}
	if _, err := tr.Lookup("/kernel/firmware/acpi/ssdt.aml"); err != nil {
		t.Error("the caller's tree has changed")
	}
}

func FuzzHiddenEarlyFile(f *testing.F) {
	f.Add([]byte("070701" + strings.Repeat("00000001", 11) + "0000001700000000kernel/x86/microcode/a\x00\x00\x00\x00x"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if part, _ := HiddenEarlyFile([]tree.Content{tree.Bytes(data), tree.Bytes(data)}); part >= 0 {
			t.Error("a file that the first part has too is taken for hidden")
		}
	})
}
