package sandbox

import (
	"os"
	"slices"
	"strconv"
	"strings"
)

// loopbackPorts returns the TCP ports on which the host listens at 127.0.0.1.
func loopbackPorts() (ports []int) {
	for _, table := range []string{"/proc/net/tcp", "/proc/net/tcp6"} {
		text, _ := os.ReadFile(table) // only Linux has it
		ports = append(ports, listeningOnLoopback(string(text))...)
	}
	slices.Sort(ports)
	return slices.Compact(ports)
}

// listeningOnLoopback reads a table in the form of /proc/net/tcp, whose addresses are in hex and little-endian.
func listeningOnLoopback(table string) (ports []int) {
	const (
		addressField = 1
		stateField   = 3
		listening    = "0A"
		loopback     = "0100007F"
	)
	for line := range strings.Lines(table) {
		fields := strings.Fields(line)
		if len(fields) <= stateField || fields[stateField] != listening {
			continue
		}
		address, hexPort, _ := strings.Cut(fields[addressField], ":")
		everyAddress := strings.Trim(address, "0") == ""
		port, err := strconv.ParseUint(hexPort, 16, 16)
		if err == nil && (everyAddress || strings.HasSuffix(address, loopback)) {
			ports = append(ports, int(port))
		}
	}
	return ports
}
