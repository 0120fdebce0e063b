//go:build !linux

package sandbox

import (
	"errors"
	"net"
	"os"
)

func (*Namespaces) startWorker(string, bool, *os.File) (net.Conn, func(), error) {
	return nil, nil, errors.New("only Linux has namespaces")
}
