// Package channel is what a host and its guest's first process say to each
// other, over a virtio serial port. Each command or socket in the guest is a stream of frames.
package channel

import (
	"encoding/binary"
	"errors"
	"io"
	"sync"
	"time"
)

// Kind is what a frame says.
type Kind byte

// What the guest says.
const (
	Ready   Kind = iota + 1 // it has booted, holds no share, and may be saved
	Started                 // the stream's command runs, or its socket is connected
	Stdout
	Stderr
	Taken // the last Input has been passed on, and another may come
	Exit  // the stream's last frame; one byte, the status
)

// What the host says.
const (
	Wake    Kind = iota + 0x40 // the answer to Ready; see EncodeWake
	Start                      // a Size, then shell text; with no text, the envelope's command
	Desktop                    // connect to the X server
	Input                      // with no data, its end
	Resize                     // a Size
	Signal                     // one byte, its number
)

// Chunk is the most input or output in a frame. A virtio serial port takes no more in one write.
const Chunk = 32<<10 - headerSize

const (
	headerSize = 9
	maxData    = 64 << 20
)

var le = binary.LittleEndian

// A Frame is a message.
type Frame struct {
	Kind   Kind
	Stream uint32
	Data   []byte
}

// A Conn is either end. One goroutine may receive, and any number send.
type Conn struct {
	port    io.ReadWriter
	sending sync.Mutex
}

// New returns the end of a channel that port is.
func New(port io.ReadWriter) *Conn { return &Conn{port: port} }

// Send writes a frame.
func (c *Conn) Send(kind Kind, stream uint32, data ...byte) error {
	frame := append(make([]byte, 0, headerSize+len(data)), byte(kind))
	frame = append(le.AppendUint32(le.AppendUint32(frame, stream), uint32(len(data))), data...)
	c.sending.Lock()
	defer c.sending.Unlock()
	_, err := c.port.Write(frame)
	return err
}

// Receive reads a frame.
func (c *Conn) Receive() (Frame, error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(c.port, header[:]); err != nil {
		return Frame{}, err
	}
	f, size := Frame{Kind: Kind(header[0]), Stream: le.Uint32(header[1:])}, le.Uint32(header[5:])
	if size > maxData || f.Kind < Wake && size > Chunk {
		return f, errors.New("a frame on the channel is too long")
	}
	f.Data = make([]byte, size)
	_, err := io.ReadFull(c.port, f.Data)
	return f, err
}

// A Size is that of a terminal. The zero value stands for none.
type Size struct{ Rows, Columns uint16 }

// Encode returns the first fields of Linux's struct winsize.
func (s Size) Encode() []byte { return le.AppendUint16(le.AppendUint16(nil, s.Rows), s.Columns) }

// CutSize takes a Size off the front of data.
func CutSize(data []byte) (s Size, rest []byte) {
	if len(data) < 4 {
		return s, nil
	}
	return Size{le.Uint16(data), le.Uint16(data[2:])}, data[4:]
}

// EncodeWake returns what a guest needs from outside, whether it is new or was saved long ago.
func EncodeWake(now time.Time, entropy []byte) []byte {
	return append(le.AppendUint64(nil, uint64(now.UnixNano())), entropy...)
}

// DecodeWake undoes EncodeWake.
func DecodeWake(f Frame) (now time.Time, entropy []byte, err error) {
	if f.Kind != Wake || len(f.Data) < 8 {
		return now, nil, errors.New("the host's first frame is not the one that wakes a guest")
	}
	return time.Unix(0, int64(le.Uint64(f.Data))), f.Data[8:], nil
}
