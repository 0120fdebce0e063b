package worker

import (
	"os"

	"github.com/bootproof/bootproof/internal/guest/early"
)

// Main does not return.
func Main() {
	if len(os.Args) == 3 && os.Args[1] == NamespaceFlag && os.Getpid() == 1 {
		serveInNamespaces(os.Args[2])
		os.Exit(0)
	}
	early.Run(serveInGuest)
	os.Exit(1)
}
