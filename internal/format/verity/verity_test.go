package verity

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/layout"
)

func TestVeritysetupAgreesAtTheEdgesOfLevels(t *testing.T) {
	for _, blocks := range []int64{1, 2, fanout, fanout + 1, fanout * fanout, fanout*fanout + 1} {
		data := layout.New(Covered(blocks*blockSize - 1))
		data.Put(blocks*blockSize-100, fixtures.Noise(1, 99))
		f, err := os.Create(filepath.Join(t.TempDir(), "hashes"))
		fixtures.Check(t, err)
		fixtures.Check(t, Write(t.Context(), f, data, uuid.NameSpaceDNS, nil))
		fixtures.Check(t, f.Close())
		root, err := RootHash(fixtures.Open(t, f.Name()))
		fixtures.Check(t, err)

		image := fixtures.WriteImage(t, data)
		fixtures.Judge(t, "veritysetup", "verify", image, f.Name(), root)
		fixtures.Judge(t, "sh", "-c", `printf x | dd of="$0" conv=notrunc`, image)
		if fixtures.Command(t, "veritysetup", "verify", image, f.Name(), root).Run() == nil {
			t.Errorf("%d blocks: changed data passes", blocks)
		}
	}
}
