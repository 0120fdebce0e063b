package device

import (
	"fmt"
	"slices"
	"time"

	"github.com/bootproof/bootproof/internal/format/iso9660"
	"github.com/bootproof/bootproof/internal/secret"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/specs"
)

// seedLabel is the name by which cloud-init knows a NoCloud drive.
const seedLabel = "cidata"

// CloudInit is a read-only drive with cloud-init's files. It is made anew for each power-on, so that a bundle has only their text.
type CloudInit struct {
	UserData      string `json:"user_data,omitempty"`
	MetaData      string `json:"meta_data,omitempty"`
	NetworkConfig string `json:"network_config,omitempty"`
	VendorData    string `json:"vendor_data,omitempty"`
}

func addCloudInit(a *assembly, m *specs.Machine) error {
	if m.CloudInit == nil {
		return nil
	}
	d := CloudInit(*m.CloudInit)
	if d.MetaData == "" {
		d.MetaData = fmt.Sprintf("instance-id: %q\n", m.ID)
	}
	a.add(&d)
	return nil
}

// Attach implements [vm.Device]. The drive comes after the machine's own, whose names in the guest stay as they are.
func (c *CloudInit) Attach(l *vm.Launch) error {
	image, err := c.image()
	if err != nil {
		return fmt.Errorf("cloud_init: %w", err)
	}
	f, err := vm.Scratch(l.Machine.Host, image)
	if err != nil {
		return err
	}
	l.OnStop(f.Close)
	l.Add("-blockdev", fileNode(seedLabel, vm.Raw, l.Path(f))+",read-only=on")
	l.Add("-device", fmt.Sprintf("virtio-blk-pci,addr=%#x,drive=%s,serial=%[2]s", seedSlot, seedLabel))
	return nil
}

func (c *CloudInit) image() (tree.Content, error) {
	files := map[string]string{"/user-data": c.UserData, "/meta-data": c.MetaData} // NoCloud needs both, even if they are empty
	if c.NetworkConfig != "" {
		files["/network-config"] = c.NetworkConfig
	}
	if c.VendorData != "" {
		files["/vendor-data"] = c.VendorData
	}
	seed := tree.New()
	for name, text := range files {
		if err := seed.Put(name, &tree.Node{Kind: tree.File, Perm: 0o600, Content: tree.Bytes(text)}); err != nil {
			return nil, err
		}
	}
	return iso9660.Plan(seed, iso9660.Options{Label: seedLabel, Time: time.Unix(0, 0)})
}

func (c *CloudInit) secrets(machine string) []secret.Secret {
	return slices.Concat(
		secret.InDocument(machine+".user_data", c.UserData),
		secret.InDocument(machine+".meta_data", c.MetaData),
		secret.InDocument(machine+".network_config", c.NetworkConfig),
		secret.InDocument(machine+".vendor_data", c.VendorData),
	)
}
