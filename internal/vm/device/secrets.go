package device

import (
	"github.com/bootproof/bootproof/internal/secret"
	"github.com/bootproof/bootproof/internal/vm"
)

// A secretHolder is a device that may have passwords or keys in its fields.
type secretHolder interface {
	vm.Device
	// secrets returns them, with names that start with the machine's.
	secrets(machine string) []secret.Secret
}

// Secrets returns the passwords and keys of a machine.
func Secrets(state vm.State) (all []secret.Secret) {
	for _, d := range vm.All[secretHolder](state.Devices) {
		all = append(all, d.secrets(state.Name)...)
	}
	for _, login := range vm.All[*Login](state.Devices) {
		for i, s := range all {
			all[i].Unmasked = s.Value == login.User
		}
	}
	return all
}
