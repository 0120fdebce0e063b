package netboot

import (
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/iana"

	"github.com/bootproof/bootproof/internal/rules/bootenv"
	"github.com/bootproof/bootproof/internal/vm/vnet"
)

var platforms = map[iana.Arch]bootenv.Platform{
	iana.INTEL_X86PC: bootenv.BIOS, iana.EFI_X86_64: bootenv.AMD64UEFI, iana.EFI_BC: bootenv.AMD64UEFI, iana.EFI_ARM64: bootenv.ARM64UEFI,
}

const (
	tftpPort = 69
	// bootFileField is the size of a message's field for the file's name, with the NUL that ends it.
	bootFileField = 128
	// iPXE has its own options within one of DHCP's. Without noProxyDHCP it would wait for a second server.
	iPXEOptions, noProxyDHCP = 175, 176
)

// A Service is the provisioner of one machine, as a [vnet.Service].
type Service struct {
	Files
	Platform bootenv.Platform
	// Loader is the path that firmware is told to fetch.
	Loader string

	loaded atomic.Bool
	flows  flowTable
}

// Listen implements [vnet.Service].
func (s *Service) Listen(port *vnet.Port) error {
	s.flows.flows = map[netip.AddrPort]*flow{}
	files := Files{Tree: s.Tree, Heard: func(r Request) {
		// The start of the transfer is the one report that is sure to come before the loader runs.
		s.loaded.CompareAndSwap(false, r.Partial && r.Path == s.Loader)
		s.Heard(r)
	}}
	web, err := port.ListenTCP(bootenv.FilePort)
	if err != nil {
		return err
	}
	tftp, err := port.ListenUDP(tftpPort)
	if err != nil {
		return err
	}
	go func() { _ = files.serveWeb(ackedListener{web, s.flows.counterFor}) }()
	go func() { _ = files.ServeTFTP(tftp, port.DialUDP) }()
	return nil
}

// Observe implements [vnet.Service].
func (s *Service) Observe(frame []byte) { s.flows.observe(frame) }

// End implements [vnet.Service].
func (s *Service) End() { s.flows.end() }

// Configure implements [vnet.Service].
func (s *Service) Configure(request, reply *dhcpv4.DHCPv4) {
	// An installer would stop to ask for a router or a name server, though neither leads anywhere.
	reply.UpdateOption(dhcpv4.OptRouter(reply.ServerIPAddr))
	reply.UpdateOption(dhcpv4.OptDNS(reply.ServerIPAddr))
	if slices.Contains(request.UserClass(), "iPXE") {
		reply.UpdateOption(dhcpv4.OptGeneric(dhcpv4.GenericOptionCode(iPXEOptions), []byte{noProxyDHCP, 1, 1}))
	}
	if file := s.bootFile(request); len(file) < bootFileField {
		reply.BootFileName = file
	} else {
		reply.UpdateOption(dhcpv4.OptBootFileName(file))
	}
}

// bootFile sends iPXE on to its script, or it would load itself again. The boot ROM of
// QEMU's network card is iPXE too, and counts as firmware: it asks before any loader has been fetched.
func (s *Service) bootFile(request *dhcpv4.DHCPv4) string {
	if !strings.HasPrefix(request.ClassIdentifier(), "PXEClient") {
		return ""
	}
	if slices.Contains(request.UserClass(), "iPXE") && s.loaded.Load() {
		return bootenv.Script
	}
	for _, arch := range request.ClientArch() {
		if platforms[arch] == s.Platform {
			return s.Loader
		}
	}
	return ""
}
