package workload

import (
	"cmp"
	"errors"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/early"
)

// QEMU's NAT has fixed addresses, so there is no need to wait for DHCP.
var (
	ownAddress = []byte{10, 0, 2, 15}
	gateway    = []byte{10, 0, 2, 2}
	netmask    = []byte{255, 255, 255, 0}
	anywhere   = []byte{0, 0, 0, 0}
)

const nameServer = "10.0.2.3"

// startNetwork brings up the loopback device, and the other one if there is to be NAT.
func startNetwork(nat bool) error {
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_DGRAM, 0)
	if err != nil && nat {
		return errors.New("the kernel lacks CONFIG_INET")
	} else if err != nil {
		return nil // such a kernel has no loopback device to bring up
	}
	defer syscall.Close(socket)
	set := func(device string, request uintptr, value []byte) error {
		ifreq := make([]byte, 40)
		copy(ifreq, device)
		copy(ifreq[syscall.IFNAMSIZ:], value)
		return early.Ioctl(uintptr(socket), request, ifreq)
	}
	up := le.AppendUint16(nil, syscall.IFF_UP|syscall.IFF_MULTICAST)
	if err := set("lo", syscall.SIOCSIFFLAGS, up[:1]); err != nil || !nat {
		return err
	}
	rtentry := make([]byte, 120)
	for i, address := range [][]byte{anywhere, gateway, anywhere} {
		copy(rtentry[8+16*i:], sockaddr(address))
	}
	le.PutUint16(rtentry[56:], syscall.RTF_UP|syscall.RTF_GATEWAY)
	return cmp.Or(set("eth0", syscall.SIOCSIFADDR, sockaddr(ownAddress)), set("eth0", syscall.SIOCSIFNETMASK, sockaddr(netmask)),
		set("eth0", syscall.SIOCSIFFLAGS, up), early.Ioctl(uintptr(socket), syscall.SIOCADDRT, rtentry))
}

func sockaddr(ip []byte) []byte { return append([]byte{syscall.AF_INET, 0, 0, 0}, ip...) }
