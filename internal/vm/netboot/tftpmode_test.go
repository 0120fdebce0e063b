package netboot

import (
	"math/rand/v2"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

// serveTFTPOnLoopback returns the port of a server that has the files.
func serveTFTPOnLoopback(t *testing.T, files map[string]string) string {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	fixtures.Check(t, err)
	server := &Files{Tree: fixtures.Files(t, files), Heard: func(Request) {}}
	open := func(client net.Addr) (net.Conn, error) { return net.DialUDP("udp", nil, client.(*net.UDPAddr)) }
	ended := make(chan error)
	go func() { ended <- server.ServeTFTP(conn, open) }()
	t.Cleanup(func() {
		fixtures.Check(t, conn.Close())
		fixtures.Check(t, <-ended)
	})
	return strconv.Itoa(conn.LocalAddr().(*net.UDPAddr).Port)
}

// tftp-hpa's client turns netascii back into the host's text, so it must end up with the file as it is.
func TestARealClientGetsTextBackFromNetASCII(t *testing.T) {
	almostABlock := strings.Repeat("x", usualBlock-1)
	files := map[string]string{
		"empty":     "",
		"dos":       "one\r\ntwo\r\n",
		"split-lf":  almostABlock + "\nmore",
		"split-cr":  almostABlock + "\rmore",
		"one-block": almostABlock[1:] + "\n",
	}
	for seed := range uint64(4) {
		const alphabet = "ab\r\n\x00\xff"
		random := rand.New(rand.NewPCG(seed, 0))
		text := make([]byte, random.IntN(8*usualBlock))
		for i := range text {
			text[i] = alphabet[random.IntN(len(alphabet))]
		}
		files["random-"+strconv.FormatUint(seed, 10)] = string(text)
	}
	port := serveTFTPOnLoopback(t, files)
	for name, want := range files {
		got := filepath.Join(t.TempDir(), name)
		fixtures.Judge(t, "tftp", "-m", "netascii", "127.0.0.1", port, "-c", "get", name, got)
		if fixtures.ReadFile(t, got) != want {
			t.Errorf("%s arrives as %q, want %q", name, fixtures.ReadFile(t, got), want)
		}
	}
}

func TestCurlGetsMoreBlocksThanCanBeNumbered(t *testing.T) {
	const blockSize, blocks = 8, 1<<16 + 2
	want := string(fixtures.Noise(3, blockSize*blocks))
	url := "tftp://127.0.0.1:" + serveTFTPOnLoopback(t, map[string]string{"file": want}) + "/file"
	got := fixtures.Judge(t, "curl", "-sS", "--noproxy", "*", "--tftp-blksize", strconv.Itoa(blockSize), url)
	if got != want {
		t.Errorf("got %d bytes that are not the file's %d", len(got), len(want))
	}
}

func TestNetASCIIOnTheWire(t *testing.T) {
	const request = "\x00\x01text\x00NetAscii\x00TSize\x000\x00BlkSize\x008\x00"
	want := []string{
		"\x00\x06tsize\x0016\x00blksize\x008\x00",
		"\x00\x03\x00\x011234567\r",
		"\x00\x03\x00\x02\na\r\x00bc\r\n",
		"\x00\x03\x00\x03",
	}
	packets, reports := exchange(t, []byte(request), replies("0 1 2 3"))
	if !slices.EqualFunc(packets, want, func(p []byte, w string) bool { return string(p) == w }) {
		t.Errorf("got %q, want %q", packets, want)
	}
	if len(reports) != 2 || !reports[1].Found {
		t.Errorf("the whole file is reported as %+v", reports)
	}

	// The first block is as long as this file, and yet holds only half of it.
	_, reports = exchange(t, []byte("\x00\x01lines\x00netascii\x00blksize\x008\x00"), replies("0 1 abort"))
	if len(reports) != 1 || reports[0].Found {
		t.Errorf("half of the file is reported as %+v", reports)
	}
}

func TestTFTPRefusesWritesAndOtherModes(t *testing.T) {
	for request, code := range map[string]uint16{
		"\x00\x02small\x00octet\x00": errAccess,
		"\x00\x02root\x00mail\x00":   errAccess,
		"\x00\x01small\x00MAIL\x00":  errIllegal,
		"\x00\x01small\x00utf8\x00":  errIllegal,
		"\x00\x01small\x00":          errIllegal,
		"\x00\x01small":              errIllegal,
	} {
		packets, reports := exchange(t, []byte(request), replies("0 1"))
		if len(packets) != 1 || !slices.Equal(packets[0][:4], packet(opError, code)) || reports != nil {
			t.Errorf("%q gets %q and is reported as %v; want only error %d", request, packets, reports, code)
		}
	}
}
