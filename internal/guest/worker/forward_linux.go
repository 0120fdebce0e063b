package worker

import (
	"errors"
	"io"
	"os"
	"sync"
	"syscall"
)

var (
	loopback = [4]byte{127, 0, 0, 1}
	// hostsLoopback is where QEMU's NAT has that address of the host.
	hostsLoopback = [4]byte{10, 0, 2, 2}
)

// forwardToHost passes a guest's connections to a port of its own loopback address on to the host's.
// A server there is then reached as it is from namespaces, which share the host's network.
func forwardToHost(port int) error {
	listener, err := newSocket()
	if err != nil {
		return err
	}
	if err := syscall.Bind(listener, &syscall.SockaddrInet4{Addr: loopback, Port: port}); err != nil {
		return err
	}
	if err := syscall.Listen(listener, syscall.SOMAXCONN); err != nil {
		return err
	}
	go func() {
		for {
			client, _, err := syscall.Accept4(listener, syscall.SOCK_CLOEXEC)
			if err == nil {
				go relay(client, port)
			} else if !errors.Is(err, syscall.EINTR) && !errors.Is(err, syscall.ECONNABORTED) {
				return
			}
		}
	}()
	return nil
}

func newSocket() (int, error) {
	return syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
}

// relay serves one connection. Any failure shows to the client as the connection's end.
func relay(client, port int) {
	clientFile := os.NewFile(uintptr(client), "client")
	defer clientFile.Close()
	server, err := newSocket()
	if err != nil {
		return
	}
	serverFile := os.NewFile(uintptr(server), "server")
	defer serverFile.Close()
	if syscall.Connect(server, &syscall.SockaddrInet4{Addr: hostsLoopback, Port: port}) != nil {
		return
	}

	var upstream sync.WaitGroup
	upstream.Add(1)
	go func() {
		defer upstream.Done()
		_, _ = io.Copy(serverFile, clientFile)
		_ = syscall.Shutdown(server, syscall.SHUT_WR)
	}()
	_, _ = io.Copy(clientFile, serverFile)
	_ = syscall.Shutdown(client, syscall.SHUT_WR)
	upstream.Wait()
}
