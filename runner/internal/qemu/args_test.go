package qemu

import (
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

func TestCommasStayInsideValues(t *testing.T) {
	c := Config{Drives: []Drive{{Name: "a,b", Slot: 2, Layers: []Image{{"/a,b c/x,read-only=off", Qcow2}}}}}
	fixtures.WantText(t, strings.Join(c.Args(), "\n"), "file.filename=/a,,b c/x,,read-only=off,read-only=on\n", "serial=a,,b,")
}

func TestNetworkOnlyOnRequestAndOnLoopback(t *testing.T) {
	c := Config{}
	if args := c.Args(); !slices.Contains(args, "-nodefaults") || slices.Contains(args, "-netdev") || strings.Contains(strings.Join(args, " "), "tcp") {
		t.Errorf("a plain machine has a network: %q", args)
	}
	c.Network = &specs.Network{Mode: specs.Isolated, Forwards: []specs.Forward{{Guest: 22}}}
	fixtures.WantText(t, strings.Join(c.Args(), " "), "user,id=net,restrict=on,hostfwd=tcp:127.0.0.1:0-:22 ")
}

func TestKVMFallsBackToEmulation(t *testing.T) {
	fixtures.WantText(t, strings.Join((&Config{KVM: true}).Args(), " "), "-accel kvm -accel tcg")
	if slices.Contains((&Config{}).Args(), "kvm") {
		t.Error("KVM is asked for where there is none")
	}
}

// A boot index would override the order in NVRAM.
func TestNoBootIndexUnlessAnOrderIsGiven(t *testing.T) {
	c := Config{Drives: []Drive{{Name: "d", Slot: 2, Overlay: Image{"o", Qcow2}}}}
	if args := strings.Join(c.Args(), " "); strings.Contains(args, "bootindex") {
		t.Error(args)
	}
}
