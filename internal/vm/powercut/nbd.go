package powercut

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/bootproof/bootproof/internal/tree"
)

// These are from proto.md of the Network Block Device project.
const (
	greeting       = "NBDMAGICIHAVEOPT\x00\x03" // fixed newstyle, with no zeros after the export's size
	optionMagic    = 0x49484156454F5054         // "IHAVEOPT"
	optExportName  = 1
	optionReply    = 0x3E889045565A9
	errUnsupported = 1<<31 + 1
	exportFlags    = 1<<0 | 1<<2 | 1<<5 // there are flags; flushes and discards are wanted
	requestMagic   = 0x25609513
	simpleReply    = 0x67446698
	errIO          = 5
	maxPayload     = 32 << 20

	cmdRead, cmdWrite, cmdDisconnect, cmdFlush, cmdTrim = 0, 1, 2, 3, 4
)

type option struct {
	Magic          uint64
	Option, Length uint32
}

type request struct {
	Magic       uint32
	Flags, Type uint16
	Cookie      uint64
	Offset      int64
	Length      uint32
}

var be = binary.BigEndian

// errMalformed ends a connection, as there is no way to find where the next message starts.
var errMalformed = errors.New("the drive's client has sent a malformed NBD message")

// Serve answers one client's requests in the order in which they come, until it is gone.
// The error is the drive's first, of which the client has heard too, or says that a request was malformed.
func (d *Drive) Serve(conn io.ReadWriter) (failed error) {
	r := bufio.NewReader(conn)
	var buf []byte
	for gone := d.negotiate(r, conn); gone == nil; {
		var req request
		if gone = binary.Read(r, be, &req); gone != nil {
			break
		}
		length := req.Length
		if req.Type == cmdTrim {
			length = 0 // it has no payload, however much it covers
		}
		if req.Magic != requestMagic || length > maxPayload {
			return cmp.Or(failed, errMalformed)
		}
		if req.Type == cmdDisconnect {
			break
		}
		const replySize = 16
		buf = slices.Grow(buf[:0], replySize+int(length))
		reply, payload := buf[:replySize], buf[replySize:replySize+length]
		var err error
		switch {
		case req.Type == cmdRead && req.Offset >= 0 && req.Offset <= d.Size()-int64(req.Length):
			if err = d.Fill(payload, req.Offset); err == nil {
				reply = buf[:replySize+req.Length]
			}
		case req.Type == cmdWrite:
			if _, gone = io.ReadFull(r, payload); gone == nil {
				_, err = d.WriteAt(payload, req.Offset)
			}
		case req.Type == cmdTrim:
			err = d.Discard(tree.Range{Offset: req.Offset, Length: int64(req.Length)})
		case req.Type == cmdFlush:
			err = d.Flush()
		default:
			err = errors.ErrUnsupported
		}
		status := uint32(0)
		if err != nil {
			status, failed = errIO, cmp.Or(failed, err)
		} else if gone == nil {
			d.observe(req, payload)
		}
		be.AppendUint64(be.AppendUint32(be.AppendUint32(reply[:0], simpleReply), status), req.Cookie)
		if gone == nil {
			_, gone = conn.Write(reply)
		}
	}
	return failed
}

// observe tells the observer of a request that has succeeded.
func (d *Drive) observe(req request, payload []byte) {
	if d.Observer == nil || req.Length == 0 {
		return
	}
	at := tree.Range{Offset: req.Offset, Length: int64(req.Length)}
	switch req.Type {
	case cmdRead:
		d.Observer(Access{Kind: Read, Range: at})
	case cmdWrite:
		d.Observer(Access{Kind: Written, Range: at, Data: payload})
	case cmdTrim:
		d.Observer(Access{Kind: Discarded, Range: at})
	}
}

// negotiate declines all options but the oldest way to choose an export, which clients fall back on.
func (d *Drive) negotiate(r *bufio.Reader, w io.Writer) error {
	_, err := io.WriteString(w, greeting)
	if err == nil {
		_, err = r.Discard(4) // the client's flags
	}
	for err == nil {
		var o option
		err = binary.Read(r, be, &o)
		if err == nil && o.Magic != optionMagic {
			return errMalformed
		}
		if err == nil {
			_, err = r.Discard(int(o.Length))
		}
		if err == nil && o.Option == optExportName {
			_, err = w.Write(be.AppendUint16(be.AppendUint64(nil, uint64(d.Size())), exportFlags))
			return err
		} else if err == nil {
			err = binary.Write(w, be, struct {
				Magic                uint64
				Option, Type, Length uint32
			}{optionReply, o.Option, errUnsupported, 0})
		}
	}
	return err
}
