package netboot

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/tree"
)

var be = binary.BigEndian

// The packets of RFC 1350, and that of RFC 2347.
const (
	opRead = 1 + iota
	opWrite
	opData
	opAck
	opError
	opOptions
)

const (
	errNotFound, errAccess, errIllegal = 1, 2, 4
	// largestBlock fills an Ethernet frame.
	usualBlock, largestBlock = 512, 1468
	maxTransfers             = 256
)

// ServeTFTP answers requests to read until conn is closed. Each transfer gets a socket of its own from open.
func (f *Files) ServeTFTP(conn net.PacketConn, open func(client net.Addr) (net.Conn, error)) error {
	transfers := make(chan struct{}, maxTransfers)
	buf := make([]byte, 2048)
	for {
		n, client, err := conn.ReadFrom(buf)
		if errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
		if n < 4 || be.Uint16(buf) != opRead && be.Uint16(buf) != opWrite {
			continue
		}
		op, fields := be.Uint16(buf), strings.Split(string(buf[2:n]), "\x00")
		select {
		case transfers <- struct{}{}:
		default:
			continue // the client asks again
		}
		go func() {
			defer func() { <-transfers }()
			if peer, err := open(client); err == nil {
				defer peer.Close()
				f.answer(peer, client, op, fields)
			}
		}()
	}
}

// answer takes a request's file name, its mode, and then names and values of options.
func (f *Files) answer(peer net.Conn, client net.Addr, op uint16, fields []string) {
	refuse := func(code uint16, why string) { _, _ = peer.Write(append(packet(opError, code), why+"\x00"...)) }
	if op == opWrite {
		refuse(errAccess, "files can only be read")
		return
	}
	encode := encoderFor(fields)
	if encode == nil {
		refuse(errIllegal, "the mode must be octet or netascii")
		return
	}
	t, err := f.find("tftp", client.String(), fields[0])
	if err != nil {
		refuse(errNotFound, "file not found")
		return
	}
	data, err := encode(t.content)
	if err != nil {
		refuse(errAccess, "the file cannot be read")
		return
	}
	blockSize, accepted := negotiate(fields, data.size)
	// A client that wanted only the size breaks off here.
	if accepted == "" || deliver(peer, append(be.AppendUint16(nil, opOptions), accepted...), 0) {
		send(peer, t, data, blockSize)
	}
}

// negotiate returns the size of a block, and the text of the options that it accepts. Of a repeated option the first counts.
func negotiate(fields []string, fileSize int64) (blockSize int, accepted string) {
	const smallestBlock = 8
	blockSize = usualBlock
	seen := map[string]bool{}
	for i := 2; i+1 < len(fields); i += 2 {
		name := strings.ToLower(fields[i])
		asked, _ := strconv.Atoi(fields[i+1])
		switch {
		case seen[name]:
		case name == "tsize" && fileSize > 0: // curl takes zero for an error
			accepted += "tsize\x00" + strconv.FormatInt(fileSize, 10) + "\x00"
		case name == "blksize" && asked >= smallestBlock:
			blockSize = min(asked, largestBlock)
			accepted += "blksize\x00" + strconv.Itoa(blockSize) + "\x00"
		}
		seen[name] = true
	}
	return blockSize, accepted
}

func packet(op, number uint16) []byte { return be.AppendUint16(be.AppendUint16(nil, op), number) }

// send sends a file's blocks. Each counts as delivered once the client has acknowledged it.
// The number of a block wraps to zero, as clients expect of a large file.
func send(peer net.Conn, t *transfer, data stream, blockSize int) {
	if data.size > 0 {
		t.begin()
	}
	number := uint16(0)
	for at := int64(0); at <= data.size; at += int64(blockSize) {
		number++
		block := make([]byte, min(int64(blockSize), data.size-at))
		if _, err := io.ReadFull(data, block); err != nil {
			return
		}
		if !deliver(peer, append(packet(opData, number), block...), number) {
			return
		}
		// All blocks so far count, as another transfer may have completed the file and started the count again.
		if len(block) > 0 || data.size == 0 {
			t.delivered(tree.Range{Length: data.covered(at + int64(len(block)))})
		}
	}
}

// deliver sends a packet until it is acknowledged. It does not answer a repeated acknowledgement, which would double every packet from then on.
func deliver(peer net.Conn, data []byte, number uint16) bool {
	const attempts, patience = 15, 2 * time.Second
	reply := make([]byte, usualBlock)
	for range attempts {
		_, err := peer.Write(data)
		for err = errors.Join(err, peer.SetReadDeadline(time.Now().Add(patience))); err == nil; {
			var n int
			if n, err = peer.Read(reply); n >= 4 && be.Uint16(reply) == opError {
				return false
			} else if n >= 4 && be.Uint16(reply) == opAck && be.Uint16(reply[2:]) == number {
				return true
			}
		}
		if timeout, ok := errors.AsType[net.Error](err); !errors.Is(err, os.ErrDeadlineExceeded) && (!ok || !timeout.Timeout()) {
			break
		}
	}
	return false
}
