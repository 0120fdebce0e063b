package device_test

import (
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
)

// twoNetworks ends a machine's body, and leaves the last block for machineOf to close.
const twoNetworks = `
	  nic { network = network.front }
	  nic { network = network.back }
	}
	network "front" { subnet = "10.1.0.0/24" }
	network "back" {
	  subnet = "10.2.0.0/24"`

func TestCardsAreFunctionsOfOneSlotInTheOrderOfTheSpec(t *testing.T) {
	fixtures.WantText(t, commandLine(t, machineOf(t, "network {}"+twoNetworks)),
		"netdev=net,addr=0x1e,multifunction=on,romfile=\n",
		"socket,id=net1,fd=",
		"netdev=net1,addr=0x1e.1,romfile=,mac=52:54:0a:01:00:01\n",
		"netdev=net2,addr=0x1e.2,romfile=,mac=52:54:0a:02:00:01\n")
}

func TestALinkIsOfOneNetworkOrOfAll(t *testing.T) {
	m := machineOf(t, twoNetworks)
	cards := vm.All[*device.Card](m.Devices())
	fixtures.Check(t, device.SetLink(t.Context(), m, "", false))
	fixtures.Check(t, device.SetLink(t.Context(), m, "back", true))
	if !cards[0].Down || cards[1].Down {
		t.Errorf("front is down: %t; back is down: %t", cards[0].Down, cards[1].Down)
	}
	fixtures.WantError(t, device.SetLink(t.Context(), m, "frnt", true), `did you mean "front"?`)
	fixtures.WantError(t, device.SetLink(t.Context(), machineOf(t, ""), "", true), "has no nic block")
}

func TestACardFromABundleCannotAddOptions(t *testing.T) {
	card := vm.Find[*device.Card](machineOf(t, twoNetworks))
	var v vm.Vetting
	card.Vet(&v)
	fixtures.Check(t, v.Err())
	card.MAC += ",romfile=other"
	card.Vet(&v)
	fixtures.WantError(t, v.Err(), "its nic is not one that a spec could give")
}
