package netboot

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm/vnet"
	"github.com/bootproof/bootproof/internal/vm/vnet/vnettest"
)

// served are the files of the tests. The large one fits in a server's send buffer, and not in a client's receive buffer.
var served = map[string]string{
	"empty":  "",
	"small":  "01234567",
	"text":   "1234567\na\rbc\n",
	"lines":  "\n\n\n\n\n\n\n\n",
	"blocks": string(fixtures.Noise(1, 2*usualBlock)),
	"large":  string(fixtures.Noise(2, 900<<10)),
}

// webTree also has a file that fits in no buffer.
func webTree(t *testing.T) *tree.Tree {
	files := fixtures.Files(t, served)
	fixtures.Check(t, files.Put("/huge", tree.NewFile(make(tree.Bytes, 8<<20), "")))
	return files
}

// A requestLog has a word for each request that a server has reported.
type requestLog struct {
	mu    sync.Mutex
	words []string
}

func (l *requestLog) hear(r Request) {
	word := "missing"
	switch {
	case r.Found && r.Partial:
		word = "both"
	case r.Found:
		word = "whole"
	case r.Partial:
		word = "part"
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.words = append(l.words, word)
}

func (l *requestLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Join(l.words, " ")
}

func (l *requestLog) want(t *testing.T, want string) {
	t.Helper()
	if got := l.String(); got != want {
		t.Errorf("the server reported %q, want %q", got, want)
	}
}

// A webServer is one under test, with the way to connect to it.
type webServer struct {
	requestLog
	dial func() (net.Conn, error)
	// whole gets a token for each file that is reported as found.
	whole chan struct{}
}

func newWebServer() *webServer { return &webServer{whole: make(chan struct{}, 10)} }

func (s *webServer) hear(r Request) {
	s.requestLog.hear(r)
	if r.Found {
		s.whole <- struct{}{}
	}
}

// onEachNetwork runs a test against a server on the host's sockets, and against one on a LAN.
func onEachNetwork(t *testing.T, test func(*testing.T, *webServer)) {
	t.Run("host", func(t *testing.T) { test(t, serveOnHost(t)) })
	t.Run("LAN", func(t *testing.T) { test(t, serveOnLAN(t)) })
}

func serveOnHost(t *testing.T) *webServer {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	fixtures.Check(t, err)
	s := newWebServer()
	s.dial = func() (net.Conn, error) {
		conn, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
		if err != nil {
			return nil, err
		}
		return conn, conn.SetReadBuffer(64 << 10)
	}
	files := &Files{Tree: webTree(t), Heard: s.hear}
	ended := make(chan error)
	go func() { ended <- files.ServeWeb(listener) }()
	t.Cleanup(func() {
		fixtures.Check(t, listener.Close())
		fixtures.Check(t, <-ended)
	})
	return s
}

// serveOnLAN puts another network stack at the machine's end of the cable.
func serveOnLAN(t *testing.T) *webServer {
	s := newWebServer()
	port := &vnet.Port{Server: netip.MustParseAddr("10.0.2.2"), Client: netip.MustParseAddr("10.0.2.15")}
	port.Service = &Service{Files: Files{Tree: fixtures.Files(t, served), Heard: s.hear}}
	serverEnd, cable := net.Pipe()
	fixtures.Check(t, port.Attach(serverEnd))

	machine := vnettest.NewMachine(t, cable, port.Client)
	web := netip.AddrPortFrom(port.Server, bootenv.FilePort)
	s.dial = func() (net.Conn, error) { return machine.Dial(t.Context(), "tcp", web.String()) }
	return s
}

// ask sends a request such as "GET /small Range:bytes=0-1" on a connection, and returns the response's body.
func ask(t *testing.T, conn net.Conn, request string) io.Reader {
	t.Helper()
	words := strings.Fields(request)
	lines := append([]string{words[0] + " " + words[1] + " HTTP/1.1", "Host: server"}, words[2:]...)
	_, err := io.WriteString(conn, strings.Join(lines, "\r\n")+"\r\n\r\n")
	fixtures.Check(t, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: words[0]})
	fixtures.Check(t, err)
	t.Cleanup(func() { _ = response.Body.Close() }) // the test may have hung up
	return response.Body
}

func (s *webServer) connect(t *testing.T) net.Conn {
	t.Helper()
	conn, err := s.dial()
	fixtures.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() }) // the test may have hung up
	return conn
}

func readAll(t *testing.T, r io.Reader) string {
	t.Helper()
	data, err := io.ReadAll(r)
	fixtures.Check(t, err)
	return string(data)
}

func TestHTTPReportsAFileAsFoundOnlyOnceItIsWhole(t *testing.T) {
	for requests, want := range map[string]string{
		"GET /small":                     "part whole",
		"GET /large; GET /large":         "part whole part whole",
		"GET /empty":                     "whole",
		"GET /none":                      "missing",
		"PUT /small":                     "missing",
		"HEAD /small; HEAD /empty":       "",
		"GET /empty If-None-Match:*":     "",
		"GET /small Range:bytes=9-":      "",
		"GET /small Range:bytes=0-":      "part whole",
		"GET /small Range:bytes=-1":      "part",
		"GET /small Range:bytes=1-":      "part",
		"GET /small Range:bytes=0-6":     "part",
		"GET /small Range:bytes=0-0,-1":  "part",
		"GET /small Range:bytes=4-7,0-3": "part whole",

		"GET /small Range:bytes=4-; GET /small Range:bytes=0-4":      "part part whole",
		"GET /small Range:bytes=4-; GET /small Range:bytes=4-":       "part part",
		"GET /small Range:bytes=4-; GET /blocks Range:bytes=0-3":     "part part",
		"GET /small Range:bytes=0-1,6-7; GET /small Range:bytes=2-5": "part part whole",
		"GET /small Range:bytes=0-1,6-7; GET /small Range:bytes=2-4": "part part",
		"GET /small; GET /small Range:bytes=-1":                      "part whole part",
	} {
		t.Run(requests, func(t *testing.T) {
			onEachNetwork(t, func(t *testing.T, s *webServer) {
				conn := s.connect(t)
				for request := range strings.SplitSeq(requests, ";") {
					readAll(t, ask(t, conn, request))
				}
				s.want(t, want)
			})
		})
	}
}

func TestHTTPClientThatHasStoppedSendingGetsTheFile(t *testing.T) {
	onEachNetwork(t, func(t *testing.T, s *webServer) {
		conn := s.connect(t)
		body := ask(t, conn, "GET /large")
		fixtures.Check(t, conn.(interface{ CloseWrite() error }).CloseWrite())
		if readAll(t, body) != served["large"] {
			t.Error("the body is not the file")
		}
		s.want(t, "part whole")
	})
}

func TestHTTPClientThatHangsUpHasOnlyAPart(t *testing.T) {
	onEachNetwork(t, func(t *testing.T, s *webServer) {
		conn := s.connect(t)
		_, err := io.ReadFull(ask(t, conn, "GET /large"), make([]byte, 1000))
		fixtures.Check(t, err)
		fixtures.Check(t, conn.Close())
		// What the server had put in its buffer does not close the gap to a later range.
		readAll(t, ask(t, s.connect(t), "GET /large Range:bytes=800000-"))
		s.want(t, "part part")
	})
}

func TestHTTPTransferThatIsResumedIsWhole(t *testing.T) {
	resume := func(t *testing.T, s *webServer, path string) {
		conn := s.connect(t)
		// The server cannot have sent so much before the first byte was acknowledged.
		_, err := io.ReadFull(ask(t, conn, "GET "+path), make([]byte, 200<<10))
		fixtures.Check(t, err)
		fixtures.Check(t, conn.Close())
		readAll(t, ask(t, s.connect(t), "GET "+path+" Range:bytes=1-"))
		<-s.whole // the server may see the first connection end after the second
		s.want(t, "part part whole")
	}
	onEachNetwork(t, func(t *testing.T, s *webServer) { resume(t, s, "/large") })
	t.Run("after a failed write", func(t *testing.T) { resume(t, serveOnHost(t), "/huge") })
}

func TestPartsOfDifferentClientsDoNotAddUp(t *testing.T) {
	var log requestLog
	files := &Files{Tree: fixtures.Files(t, served), Heard: log.hear}
	give := func(client string, offset int64) {
		transfer, err := files.find("http", client, "small")
		fixtures.Check(t, err)
		transfer.delivered(tree.Range{Offset: offset, Length: 4})
	}
	give("10.0.2.15:1000", 0)
	give("10.0.2.16:1000", 4)
	log.want(t, "")
	give("10.0.2.15:1001", 4)
	log.want(t, "whole")
}

func TestRangesCoverAFileOnlyIfNoByteIsLeftOut(t *testing.T) {
	fixtures.Property(t, func(t *rapid.T) {
		const size = 12
		var set rangeSet
		var have [size]bool
		for range 20 {
			start := rapid.IntRange(0, size).Draw(t, "start")
			end := rapid.IntRange(start, size).Draw(t, "end")
			set = set.add(tree.Range{Offset: int64(start), Length: int64(end - start)})
			for i := start; i < end; i++ {
				have[i] = true
			}
			if set.covers(size) == slices.Contains(have[:], false) {
				t.Fatalf("%v is not %v", set, have)
			}
		}
	})
}
