package netboot

import (
	"bytes"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
)

// A scriptedClient is the client's side of one transfer. It gives its replies in turn, and then is gone.
type scriptedClient struct {
	net.Conn
	replies [][]byte
	got     [][]byte
	closed  chan struct{}
}

func (c *scriptedClient) SetReadDeadline(time.Time) error { return nil }

func (c *scriptedClient) Write(p []byte) (int, error) {
	c.got = append(c.got, slices.Clone(p))
	return len(p), nil
}

func (c *scriptedClient) Read(p []byte) (int, error) {
	if len(c.replies) == 0 {
		return 0, io.ErrClosedPipe
	}
	n := copy(p, c.replies[0])
	c.replies = c.replies[1:]
	return n, nil
}

func (c *scriptedClient) Close() error {
	close(c.closed)
	return nil
}

// A oneRequest is a server's socket that gets one packet, and is then closed.
type oneRequest struct {
	net.PacketConn
	packet []byte
	taken  bool
}

func (c *oneRequest) ReadFrom(p []byte) (int, net.Addr, error) {
	if c.taken {
		return 0, nil, net.ErrClosed
	}
	c.taken = true
	return copy(p, c.packet), &net.UDPAddr{IP: net.IPv4(10, 0, 2, 15), Port: 2000}, nil
}

// exchange gives a server a request, and replies of four bytes each. It returns the server's packets and its reports.
func exchange(t *testing.T, request, replies []byte) ([][]byte, []Request) {
	t.Helper()
	var reports []Request
	files := &Files{Tree: fixtures.Files(t, served), Heard: func(r Request) { reports = append(reports, r) }}
	client := &scriptedClient{replies: slices.Collect(slices.Chunk(replies, 4)), closed: make(chan struct{})}
	open := func(net.Addr) (net.Conn, error) { return client, nil }
	fixtures.Check(t, files.ServeTFTP(&oneRequest{packet: request}, open))
	if len(request) >= 4 && request[0] == 0 && (request[1] == opRead || request[1] == opWrite) {
		<-client.closed
	}
	return client.got, reports
}

// readRequest takes a name and options, with spaces between them.
func readRequest(text string) []byte {
	fields := slices.Insert(strings.Fields(text), 1, "octet")
	return []byte("\x00\x01" + strings.Join(fields, "\x00") + "\x00")
}

// replies takes the numbers of blocks to acknowledge, and "abort" for an error packet.
func replies(text string) (packets []byte) {
	for word := range strings.FieldsSeq(text) {
		if number, err := strconv.Atoi(word); err == nil {
			packets = append(packets, packet(opAck, uint16(number))...)
		} else {
			packets = append(packets, packet(opError, 0)...)
		}
	}
	return packets
}

var transfers = []struct{ request, replies, want string }{
	{"small", "1", "part whole"},
	{"small", "abort", "part"},
	{"small", "", "part"},
	{"small", "2", "part"},
	{"small tsize 0", "abort", ""},
	{"small tsize 0", "0 1", "part whole"},
	{"small blksize 8", "0 1 2", "part whole"},
	{"blocks", "1 abort", "part"},
	{"blocks", "1 1 1", "part"},
	{"blocks", "1 2 3", "part whole"},
	{"blocks blksize 1000", "0 1 abort", "part"},
	{"empty", "1", "whole"},
	{"empty tsize 0", "abort", ""},
	{"none", "", "missing"},
}

func TestTFTPReportsAFileAsFoundOnceEveryByteIsAcknowledged(t *testing.T) {
	for _, c := range transfers {
		t.Run(c.request+": "+c.replies, func(t *testing.T) {
			var log requestLog
			_, reports := exchange(t, readRequest(c.request), replies(c.replies))
			for _, r := range reports {
				log.hear(r)
			}
			log.want(t, c.want)
		})
	}
}

// FuzzTFTP checks that the server sends only the file that it reports, in packets that the RFCs allow.
func FuzzTFTP(f *testing.F) {
	for _, c := range transfers {
		f.Add(readRequest(c.request), replies(c.replies))
	}
	f.Add([]byte("\x00\x02small\x00octet\x00"), replies("0"))
	f.Add(readRequest(`..\large BLKSIZE 99999 windowsize 4`), replies("0 1 2"))
	f.Add(readRequest("blocks blksize 8 tsize 0 blksize 16 tsize 0"), replies("0 1 2"))
	f.Add([]byte("\x00\x01blocks\x00NetASCII\x00tsize\x000\x00"), replies("0 1 2 3"))
	f.Fuzz(func(t *testing.T, request, replies []byte) {
		packets, reports := exchange(t, request, replies)
		var data []byte
		for _, p := range packets {
			switch be.Uint16(p) {
			case opData:
				data = append(data, p[4:]...)
			case opOptions:
				if bytes.Count(p, []byte("blksize")) > 1 || bytes.Count(p, []byte("tsize")) > 1 {
					t.Fatalf("an option is answered twice: %q", p)
				}
			}
			if len(p) > 4+largestBlock {
				t.Fatalf("a packet has %d bytes", len(p))
			}
		}
		if len(data) > 0 && (len(reports) == 0 || !reports[0].Partial) {
			t.Fatalf("%d bytes were sent, and the reports are %v", len(data), reports)
		}
		for _, r := range reports {
			file := served[r.Path]
			if strings.EqualFold(strings.Split(string(request[2:]), "\x00")[1], "netascii") {
				file = strings.NewReplacer("\n", "\r\n", "\r", "\r\x00").Replace(file)
			}
			if !strings.HasPrefix(file, string(data)) || r.Found && len(data) != len(file) {
				t.Fatalf("%d bytes were sent for %+v", len(data), r)
			}
		}
	})
}
