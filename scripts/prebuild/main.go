// Command prebuild compiles the programs that a release build embeds. It runs at the top of a checkout.
package main

import (
	"context"
	"log"
	"os"
	"path/filepath"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/guest"
	"github.com/bootproof/bootproof/internal/host"
)

func main() {
	if err := prebuild(); err != nil {
		log.Fatal(err)
	}
}

func prebuild() error {
	work, err := os.MkdirTemp("", "bootproof-prebuild-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	compiler := guest.Compiler{Host: host.New(os.Environ()), Work: work}
	for _, a := range []arch.Arch{arch.AMD64, arch.ARM64} {
		for _, p := range guest.Programs {
			output, err := filepath.Abs(filepath.Join("internal/guest", p.PrebuiltPath(a)))
			if err != nil {
				return err
			}
			if err := compiler.Compile(context.Background(), p, a, output); err != nil {
				return err
			}
		}
	}
	return nil
}
