package bootenv

import (
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
)

func TestACallThatDoesNotReturnIsGivenUp(t *testing.T) {
	var b budget
	timeout, release, next := make(chan time.Time), make(chan struct{}), make(chan error)
	err := b.within(timeout, func() {
		b.running.Store("slow")
		close(timeout)
		<-release
		next <- b.check()
	})
	fixtures.WantError(t, err, `template "slow": rendering is over the limit of 20s`)
	close(release)
	fixtures.WantError(t, <-next, "over the limit of 20s")
}
