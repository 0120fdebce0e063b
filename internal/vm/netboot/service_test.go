package netboot

import (
	"fmt"
	"net"
	"testing"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/iana"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

func TestFirmwareIsToldItsLoaderAndARouter(t *testing.T) {
	request, err := dhcpv4.New(
		dhcpv4.WithOption(dhcpv4.OptClassIdentifier("PXEClient")),
		dhcpv4.WithOption(dhcpv4.OptClientArch(iana.EFI_X86_64)),
	)
	fixtures.Check(t, err)
	reply, err := dhcpv4.NewReplyFromRequest(request, dhcpv4.WithServerIP(net.IP{10, 0, 2, 2}))
	fixtures.Check(t, err)
	service := &Service{Platform: bootenv.AMD64UEFI, Loader: "ipxe.efi"}
	service.Configure(request, reply)
	fixtures.WantText(t, fmt.Sprint(reply.BootFileName, reply.Router(), reply.DNS()), "ipxe.efi[10.0.2.2] [10.0.2.2]")
}
