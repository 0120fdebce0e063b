package compression_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/tree"
)

func TestToolsUnpackWhatIsWritten(t *testing.T) {
	disk := fixtures.MixedDisk()
	for _, m := range []compression.Method{compression.Gzip, compression.XZ, compression.Zstd} {
		t.Run(string(m), func(t *testing.T) {
			packed := fixtures.WriteOnAnyCores(t, func(f *os.File) error { return m.Write(t.Context(), f, disk, nil) })
			plain := filepath.Join(t.TempDir(), "plain")
			fixtures.Judge(t, "sh", "-c", `"$0" -dc <"$1" >"$2"`, string(m), packed, plain)
			fixtures.SameContent(t, fixtures.Open(t, plain), disk)

			back, err := compression.Inflate(fixtures.Open(t, packed))
			fixtures.Check(t, err)
			fixtures.SameContent(t, back, disk)
		})
	}
}

func TestGzipAndXZAreOneStream(t *testing.T) {
	want := make(tree.Bytes, 2<<20+1)
	for _, m := range []compression.Method{compression.Gzip, compression.XZ} {
		var packed bytes.Buffer
		fixtures.Check(t, m.Write(t.Context(), &packed, want, nil))
		first, _, err := m.InflateFirst(tree.Bytes(packed.Bytes()), want.Size())
		fixtures.Check(t, err)
		fixtures.SameContent(t, first, want)
	}
}
