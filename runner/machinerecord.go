package runner

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A machineRecord is a machine in a bundle. It has no place for a path or an option of QEMU's.
// Its files are named as in the bundle, and an empty name means none.
type machineRecord struct {
	Name     string         `json:"name"`
	Arch     specs.Arch     `json:"arch"`
	Platform specs.Platform `json:"platform,omitempty"`
	Memory   int64          `json:"memory"`
	CPUs     int            `json:"cpus"`
	Display  bool           `json:"display,omitempty"`
	Drives   []driveRecord  `json:"drives"`

	Code string `json:"code,omitempty"`
	Vars string `json:"vars,omitempty"`
	// FirstVars is what a reset of NVRAM brings back.
	FirstVars    string `json:"first_vars,omitempty"`
	OwnFirmware  bool   `json:"own_firmware,omitempty"`
	StaleOptions bool   `json:"stale_options,omitempty"`
	TPM          string `json:"tpm,omitempty"`

	Network specs.NetworkMode `json:"network,omitempty"`
	Netboot *netbootRecord    `json:"netboot,omitempty"`
}

type driveRecord struct {
	Name       string    `json:"name"`
	Bus        specs.Bus `json:"bus"`
	Size       int64     `json:"size,omitempty"`
	SectorSize int       `json:"sector_size"`
	ReadOnly   bool      `json:"read_only,omitempty"`
	Unplugged  bool      `json:"unplugged,omitempty"`
	Image      string    `json:"image,omitempty"`
	// First is what it held when the test began, if that is another image and a step compares with it.
	First string `json:"first,omitempty"`
}

type netbootRecord struct {
	Address netip.Addr `json:"address"`
	Server  netip.Addr `json:"server"`
	MAC     string     `json:"mac"`
}

// A siteRecord is all that a machine can netboot.
type siteRecord struct {
	Tree   string `json:"tree"`
	Loader string `json:"loader"`
}

func constant(c tree.Content) func() (tree.Content, error) {
	return func() (tree.Content, error) { return c, nil }
}

// startTape is for a machine whose overlays are still empty. It takes what its flash and TPM hold.
func (vm *VM) startTape(flash, tpm tree.Content) {
	m, t := vm.machine, vm.opts.Job.newTape(vm.machine.Secrets())
	if vm.tape = t; t == nil {
		return
	}
	r := &machineRecord{
		Name: m.Name, Arch: m.Arch, Platform: m.Platform, Memory: m.Memory, CPUs: m.CPUs, Display: m.Display,
		OwnFirmware: vm.ownFirmware, StaleOptions: vm.staleOptions || vm.config.Forced,
	}
	for _, d := range vm.config.Drives {
		medium := vm.media[d.Name]
		drive := driveRecord{Name: d.Name, Bus: d.Bus, Size: medium.size, SectorSize: d.SectorSize, ReadOnly: medium.overlay == nil, Unplugged: d.Unplugged}
		if medium.layers != nil {
			drive.Image = t.keepContent(fmt.Sprintf("drive%d.img", d.Slot), medium.frozenContent)
		}
		if medium.layers != nil && medium.layers[len(medium.layers)-1] != medium.first {
			drive.First = t.keepContent(fmt.Sprintf("drive%d-first.img", d.Slot), medium.firstContent)
		}
		r.Drives = append(r.Drives, drive)
	}
	if vm.vars != nil {
		r.Code = t.keepContent("code.fd", func() (tree.Content, error) { return vm.code.disk(nil) })
		r.Vars, r.FirstVars = t.keepContent("vars.fd", constant(flash)), t.keepContent("vars-first.fd", constant(vm.firstVars))
	}
	if m.TPM {
		r.TPM = t.keepContent("tpm", constant(cmp.Or[tree.Content](tpm, tree.Bytes{})))
	}
	if m.Network != nil {
		r.Network = m.Network.Mode
	}
	if n := m.Netboot; n != nil {
		r.Netboot = &netbootRecord{n.Address, n.Server, n.MAC.String()}
	}
	if t.Machine = r; vm.site != nil {
		t.addSite(vm.site)
	}
}

func (t *tape) addSite(s *site) {
	if t != nil {
		t.Steps = append(t.Steps, step{Site: &siteRecord{t.keepTree("site", "the provisioner", s.tree), s.loader}})
	}
}

const (
	maxMemory = 1 << 40
	maxCPUs   = 255
	maxDisk   = 1 << 48
)

var plainName = regexp.MustCompile(`^[^\x00-\x20\x7F]+$`)

// want returns an error about a field of a bundle, unless its value is good.
func want(good bool, field string) error {
	if good {
		return nil
	}
	return fmt.Errorf("its %s is not one that a spec could give", field)
}

func checkSize(a specs.Arch, memory int64, cpus int) error {
	return cmp.Or(want(a == arch.AMD64 || a == arch.ARM64, "arch"), want(memory > 0 && memory <= maxMemory, "memory"), want(cpus > 0 && cpus <= maxCPUs, "cpus"))
}

// machine returns the model of a record, which may be anyone's.
func (r *machineRecord) machine(allowHost bool) (*specs.Machine, error) {
	m := &specs.Machine{
		Block: specs.Block{Type: "machine", Name: r.Name}, Arch: r.Arch, Platform: r.Platform, Memory: r.Memory, CPUs: r.CPUs,
		Display: r.Display, TPM: r.TPM != "", Firmware: &specs.Firmware{Code: r.Code, Vars: r.Vars},
	}
	err := cmp.Or(checkSize(r.Arch, r.Memory, r.CPUs), want(len(r.Drives) <= specs.MaxDrives, "number of drives"),
		want(slices.Contains([]specs.Platform{"", bootenv.BIOS, bootenv.AMD64UEFI, bootenv.ARM64UEFI}, r.Platform), "platform"))
	for _, d := range r.Drives {
		err = cmp.Or(err, want(plainName.MatchString(d.Name) && m.CheckDrive(d.Name) != nil, "drive's name"),
			want(slices.Contains([]specs.Bus{specs.Virtio, specs.NVMe, specs.SATA, specs.USB, specs.CDROM}, d.Bus), "bus"),
			want(d.SectorSize == 512 || d.SectorSize == 4*bytesize.KiB, "sector size"), want(d.Size >= 0 && d.Size <= maxDisk, "drive's size"))
		m.Drives = append(m.Drives, &specs.Drive{
			Block: specs.Block{Type: "drive", Name: d.Name}, Bus: d.Bus, Image: specs.Input{Path: d.Image},
			Size: d.Size, SectorSize: d.SectorSize, ReadOnly: d.ReadOnly, Unplugged: d.Unplugged,
		})
	}
	if r.Network == specs.NAT && allowHost {
		m.Network = &specs.Network{Mode: specs.NAT}
	} else if r.Network != "" {
		m.Network = &specs.Network{Mode: specs.Isolated}
	}
	if n := r.Netboot; n != nil {
		mac, _ := net.ParseMAC(n.MAC)
		m.Netboot = &specs.Netboot{Address: n.Address, Server: n.Server, MAC: mac}
		err = cmp.Or(err, want(len(mac) == 6 && n.Address.Is4() && n.Server.Is4() && m.Network == nil, "network"))
	}
	return m, err
}

func (r *machineRecord) newVM(files map[string]*os.File, allowHost bool, log io.Writer, opts Options) (*VM, error) {
	m, err := r.machine(allowHost)
	if err != nil {
		return nil, err
	}
	vm, err := newVM(m, log, opts, files)
	if err != nil {
		return nil, err
	}
	if err := r.finish(vm); err != nil {
		return nil, errors.Join(err, vm.Close())
	}
	return vm, nil
}

// finish gives a VM what no spec can say.
func (r *machineRecord) finish(vm *VM) (err error) {
	vm.ownFirmware, vm.staleOptions = r.OwnFirmware, r.StaleOptions
	for _, d := range r.Drives {
		if m := vm.media[d.Name]; d.First != "" && err == nil {
			m.first, err = vm.open(d.First)
			vm.media[d.Name] = m
		}
	}
	if vm.vars != nil && err == nil {
		vm.firstVars, err = bundledContent(vm.bundled, r.FirstVars)
	}
	if vm.tpm == nil || err != nil {
		return err
	}
	state, err := bundledContent(vm.bundled, r.TPM)
	if err != nil {
		return err
	}
	return rewrite(vm.tpm, state)
}
