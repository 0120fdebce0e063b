package device

import (
	"context"
	"errors"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/qemu"
)

// A Reachable device is a network card by which the host can connect to the guest.
type Reachable interface {
	vm.Device
	// Dialer returns a function that connects to a TCP port of a machine that is on. Any goroutine may use it until the next reset.
	Dialer(*vm.Machine) func(ctx context.Context, port int) (net.Conn, error)
}

// Dialer returns that of the first card of a machine that is on. A port that is closed may give a connection that ends at once.
func Dialer(m *vm.Machine) (func(ctx context.Context, port int) (net.Conn, error), error) {
	card := vm.Find[Reachable](m)
	if card == nil {
		return nil, fmt.Errorf("machine.%s has no network card that the host can reach; give it network {}", m.Name)
	}
	return card.Dialer(m), nil
}

// Dialer implements [Reachable]. Each connection has a forward that lasts only until it is made, so a bundle keeps no port open.
func (*NIC) Dialer(m *vm.Machine) func(ctx context.Context, port int) (net.Conn, error) {
	return userNetwork{m.Process()}.dial
}

// A userNetwork is QEMU's, as its human monitor shows and changes it.
type userNetwork struct{ process *qemu.Process }

// forwarding is held while a forward is added, as that is known only by being the new one in QEMU's table.
var forwarding sync.Mutex

var errNoAnswer = errors.New("the guest does not answer on its network: it has taken no address by DHCP, or a firewall drops the packets")

func (u userNetwork) dial(ctx context.Context, guestPort int) (net.Conn, error) {
	// The monitor's commands are quick, and to cancel one kills QEMU.
	const patience = time.Minute
	asking, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()

	hostPort, err := u.addForward(asking, guestPort)
	if err != nil {
		return nil, err
	}
	address := fmt.Sprint("127.0.0.1:", hostPort)
	// It fails only if QEMU is gone, and the forward with it.
	defer func() { _, _ = u.process.Ask(asking, "hostfwd_remove net tcp:"+address) }()

	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	if err := u.awaitGuest(ctx, asking, hostPort); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// addForward returns the port on the host that the system has chosen.
func (u userNetwork) addForward(ctx context.Context, guestPort int) (int, error) {
	forwarding.Lock()
	defer forwarding.Unlock()
	before, err := u.hostPorts(ctx, "HOST_FORWARD")
	if err != nil {
		return 0, err
	}
	if err := u.process.Do(ctx, fmt.Sprint("hostfwd_add net tcp:127.0.0.1:0-:", guestPort)); err != nil {
		return 0, err
	}
	after, err := u.hostPorts(ctx, "HOST_FORWARD")
	if err != nil {
		return 0, err
	}
	for _, port := range after {
		if !slices.Contains(before, port) {
			return port, nil
		}
	}
	return 0, fmt.Errorf("QEMU forwards nothing to port %d", guestPort)
}

// awaitGuest waits until the guest has taken or refused the connection to a forward.
// QEMU accepts it at once, and would ask a guest that has no address yet again only after many seconds.
func (u userNetwork) awaitGuest(ctx, asking context.Context, hostPort int) error {
	const firstPause, longestPause = time.Millisecond, 2 * time.Second
	// Once QEMU has answered a command, it has also seen the connection.
	if _, err := u.process.Ask(asking, "info status"); err != nil {
		return err
	}
	for pause := firstPause; pause < longestPause; pause += pause / 2 {
		unanswered, err := u.hostPorts(asking, "SYN_SENT")
		if err != nil || !slices.Contains(unanswered, hostPort) {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return errNoAnswer
}

var socketLine = regexp.MustCompile(`TCP\[(\w+)\] +\d+ +127\.0\.0\.1 +(\d+) `)

// hostPorts returns the ports on the host's loopback of QEMU's sockets in a state.
func (u userNetwork) hostPorts(ctx context.Context, state string) (ports []int, err error) {
	table, err := u.process.Ask(ctx, "info usernet")
	for _, match := range socketLine.FindAllStringSubmatch(table, -1) {
		if port, err := strconv.Atoi(match[2]); err == nil && match[1] == state {
			ports = append(ports, port)
		}
	}
	return ports, err
}
