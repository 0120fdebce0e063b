package shell

import (
	"io"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestOnlyAWholeEndMarkEndsAStreamHoweverThatIsCut(t *testing.T) {
	mark := newEndMark()
	output := markStart + mark.printer("0") + markStart + mark.first + "000" + markStart
	all := output + fixtures.Judge(t, "sh", "-c", mark.printer("42")) + "of a daemon"
	for cut := range len(all) {
		var got strings.Builder
		stream := mark.newStream(&got)
		for _, part := range []string{all[:cut], all[cut:]} {
			_, err := io.WriteString(stream, part)
			fixtures.Check(t, err)
		}
		if got.String() != output || !stream.ended || stream.status != 42 {
			t.Fatalf("cut at %d, it gives %q and %d", cut, got.String(), stream.status)
		}
	}
}
