package early

import (
	"encoding/binary"
	"errors"
	"syscall"
)

// QEMU's NAT has fixed addresses, so there is no need to wait for DHCP.
var (
	natAddress = []byte{10, 0, 2, 15}
	natGateway = []byte{10, 0, 2, 2}
	natNetmask = []byte{255, 255, 255, 0}
	anyAddress = []byte{0, 0, 0, 0}
)

// NameServer is that of the NAT.
const NameServer = "10.0.2.3"

// StartNetwork brings up the loopback device, and the other one if there is to be NAT.
func StartNetwork(nat bool) error {
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_DGRAM, 0)
	if err != nil && nat {
		return errors.New("the kernel lacks CONFIG_INET")
	} else if err != nil {
		return nil // such a kernel has no loopback device to bring up
	}
	defer syscall.Close(socket)

	type setting struct {
		device  string
		request uintptr
		value   []byte
	}
	settings := []setting{{"lo", syscall.SIOCSIFFLAGS, []byte{syscall.IFF_UP}}}
	if nat {
		settings = append(settings,
			setting{"eth0", syscall.SIOCSIFADDR, sockaddr(natAddress)},
			setting{"eth0", syscall.SIOCSIFNETMASK, sockaddr(natNetmask)},
			setting{"eth0", syscall.SIOCSIFFLAGS, binary.LittleEndian.AppendUint16(nil, syscall.IFF_UP|syscall.IFF_MULTICAST)},
		)
	}
	for _, s := range settings {
		ifreq := make([]byte, 40)
		copy(ifreq, s.device)
		copy(ifreq[syscall.IFNAMSIZ:], s.value)
		if err := Ioctl(uintptr(socket), s.request, ifreq); err != nil {
			return err
		}
	}
	if !nat {
		return nil
	}
	return Ioctl(uintptr(socket), syscall.SIOCADDRT, defaultRoute())
}

// defaultRoute returns a struct rtentry.
func defaultRoute() []byte {
	rtentry := make([]byte, 120)
	for i, address := range [][]byte{anyAddress, natGateway, anyAddress} {
		copy(rtentry[8+16*i:], sockaddr(address))
	}
	binary.LittleEndian.PutUint16(rtentry[56:], syscall.RTF_UP|syscall.RTF_GATEWAY)
	return rtentry
}

func sockaddr(ip []byte) []byte { return append([]byte{syscall.AF_INET, 0, 0, 0}, ip...) }
