package builder_test

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/fixtures"
)

func TestCommandGetsNoDescriptorThatTheBuildInherited(t *testing.T) {
	p := newSandboxProject(t, map[string]string{"of-the-host": "secret"})
	f, err := os.Open(p.path("of-the-host"))
	fixtures.Check(t, err)
	defer f.Close()
	// This copy stays open across exec, as one from a shell does.
	const aboveTheWorkers = 20
	fd, err := unix.FcntlInt(f.Fd(), unix.F_DUPFD, aboveTheWorkers)
	fixtures.Check(t, err)
	inherited := os.NewFile(uintptr(fd), "inherited")
	defer inherited.Close()

	p.build(inFormat("erofs", busybox+`run { exec = "ls -l /proc/*/fd/ >/seen || true" }`))
	seen := p.text("seen")
	fixtures.WantText(t, seen, "0 -> ")
	if strings.Contains(seen, "of-the-host") {
		t.Errorf("the command has a file of the host:\n%s", seen)
	}
}
