package device

import (
	"fmt"
	"maps"
	"slices"

	"github.com/bootproof/bootproof/internal/format/smbios"
	"github.com/bootproof/bootproof/internal/secret"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/specs"
)

// SMBIOS is what the firmware tells the system about the machine. systemd finds its credentials there.
type SMBIOS struct{ smbios.Settings }

func addSMBIOS(a *assembly, m *specs.Machine) error {
	if len(m.SMBIOS) == 0 && len(m.Credentials) == 0 {
		return nil
	}
	d := &SMBIOS{}
	a.add(d)
	return d.AddAll(m.SMBIOS, m.Credentials)
}

// Attach implements [vm.Device]. The structures go by files, as any user of the host can read QEMU's command line.
func (d *SMBIOS) Attach(l *vm.Launch) error {
	structures, err := d.Structures()
	if err != nil {
		return fmt.Errorf("smbios: %w", err)
	}
	for _, structure := range structures {
		f, err := vm.Scratch(l.Machine.Host, tree.Bytes(structure))
		if err != nil {
			return err
		}
		l.OnStop(f.Close)
		l.Add("-smbios", "file="+l.Path(f))
	}
	return nil
}

func (d *SMBIOS) secrets(machine string) (all []secret.Secret) {
	for i, text := range d.OEM {
		if credential, ok := smbios.ParseCredential(text); ok {
			all = append(all, credentialSecrets(machine, credential)...)
		} else {
			all = append(all, secret.InText(fmt.Sprint(machine, ".smbios.oem", i+1), text)...)
		}
	}
	for _, t := range slices.Sorted(maps.Keys(d.Fields)) {
		for _, field := range slices.Sorted(maps.Keys(d.Fields[t])) {
			all = append(all, secret.InText(fmt.Sprintf("%s.smbios.type%d.%s", machine, t, field), d.Fields[t][field])...)
		}
	}
	return all
}

// credentialSecrets takes the base64 of a credential for a secret too, if that would otherwise carry one unseen.
func credentialSecrets(machine string, c smbios.Credential) []secret.Secret {
	name := machine + ".credentials." + c.Name
	secrets := secret.InCredential(name, c.Name, c.Value)
	if c.Encoded == "" || secrets == nil || secrets[0].IsWrittenIn(c.Encoded) {
		return secrets
	}
	return append(secrets, secret.New(name+".base64", c.Encoded))
}
