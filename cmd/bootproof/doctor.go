package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/internal/arch"
	programs "github.com/bootproof/bootproof/internal/guest"
	"github.com/bootproof/bootproof/internal/host"
)

func (a *app) doctorCommand() *cobra.Command {
	var guest string
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Show what is missing on this host, and how to install it",
		Args:  cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			if guest != string(arch.AMD64) && guest != string(arch.ARM64) {
				return fmt.Errorf("--arch %s: want amd64 or arm64", guest)
			}
			return a.doctor(host.New(a.env), arch.Arch(guest))
		},
	}
	cmd.Flags().StringVar(&guest, "arch", string(arch.AMD64), "the guests' architecture: amd64 or arm64")
	return cmd
}

func (a *app) doctor(h host.Host, guest arch.Arch) (status error) {
	const downloaded = ", downloaded into the cache on first use"
	for _, check := range []struct {
		name string
		find func() (string, error)
	}{
		{"qemu", func() (string, error) { return h.QEMU(guest) }},
		{"firmware", func() (string, error) {
			f, err := h.Firmware(guest, host.Plain)
			return f.Code + " with " + f.Vars, err
		}},
		{"systemd-boot", func() (string, error) {
			program := host.SystemdBoot(guest)
			path, err := h.Find(program)
			return cmp.Or(path, program.Package+downloaded), err
		}},
		{"kernel", func() (string, error) {
			if k, ok := h.Kernel(guest); ok {
				return k.Image, nil
			}
			apt, err := h.Apt(guest)
			return apt.KernelPackage + downloaded, err
		}},
		{"go", func() (string, error) {
			if programs.Init.Prebuilt(guest) != nil {
				return "not needed by this build", nil
			}
			return h.Go()
		}},
		{"cache", h.CacheDir},
	} {
		found, err := check.find()
		if lack, ok := errors.AsType[*host.LackError](err); ok {
			a.result(red, "missing %-13s %s; %s", check.name, lack.What, lack.Fix)
			status = reported(exitHost)
		} else if err != nil {
			return err
		} else {
			a.result(green, "ok      %-13s %s", check.name, found)
		}
	}
	if _, err := h.Swtpm(); err != nil {
		a.result(yellow, "note    %-13s %v", "swtpm", err)
	}
	if path, err := h.Tesseract(); err != nil {
		a.result(yellow, "note    %-13s %v", "tesseract", err)
	} else {
		a.result(green, "ok      %-13s %s", "tesseract", path)
	}
	if err := h.KVM(guest); err != nil {
		a.result(yellow, "note    %-13s guests are emulated, which is slower: %v", "kvm", err)
	} else if err := h.KVMForSecureBoot(guest); err != nil {
		a.result(yellow, "note    %-13s /dev/kvm, but machines with Secure Boot are emulated: %v", "kvm", err)
	} else {
		a.result(green, "ok      %-13s /dev/kvm", "kvm")
	}
	return status
}
