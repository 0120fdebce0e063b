package system

import (
	"os"
	"strings"

	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/rules/product"
	"github.com/bootproof/bootproof/internal/tree"
)

// mendESP undoes what a power cut has done to an ESP that is not mounted. If it cannot, Linux may yet make do with it.
func (m *machine) mendESP(device string) {
	f, err := os.OpenFile(device, os.O_RDWR|os.O_EXCL, 0)
	if err != nil {
		return
	}
	defer f.Close()
	volume, err := tree.OpenFile(f, tree.Stamp{})
	if err != nil || !fat.Is(volume) {
		return
	}
	repair, err := fat.PlanRepair(volume, func(path string) bool {
		otherRelease := strings.HasPrefix(path, m.ESPDir()+"/"+product.Dir("")+"/") && !strings.HasPrefix(path+"/", m.KernelDir(product.Normal)+"/")
		return otherRelease || strings.HasSuffix(path, ".new")
	})
	if err == nil && repair.Apply(f) == nil && repair.Faults != nil {
		m.mark("ESP_REPAIRED", repair.Faults[0])
	}
}
