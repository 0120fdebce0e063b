package swap

import (
	"testing"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/layout"
)

func TestIsWhatMkswapMakes(t *testing.T) {
	const size = 3<<20 + 100
	image, err := Plan(size, uuid.NameSpaceDNS, "label")
	fixtures.Check(t, err)
	theirs := fixtures.WriteImage(t, layout.New(size))
	fixtures.Judge(t, "mkswap", "-p", "4096", "-L", "label", "-U", uuid.NameSpaceDNS.String(), theirs)
	fixtures.Judge(t, "cmp", theirs, fixtures.WriteImage(t, image))

	_, err = Plan(8192, uuid.Nil, "")
	fixtures.WantError(t, err, "needs 40 KiB")
}
