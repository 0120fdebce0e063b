package worker

import (
	"bufio"
	"encoding/gob"
	"os"
	"sync"
)

// A conn is the worker's end of the stream.
type conn struct {
	in      *bufio.Reader
	decoder *gob.Decoder

	sending sync.Mutex
	encoder *gob.Encoder
}

func newConn(stream *os.File) *conn {
	// gob reads no further than a message from a buffered reader, so raw bytes can follow one.
	in := bufio.NewReaderSize(stream, 256<<10)
	return &conn{in: in, decoder: gob.NewDecoder(in), encoder: gob.NewEncoder(stream)}
}

func (c *conn) send(r Report) error {
	c.sending.Lock()
	defer c.sending.Unlock()
	return c.encoder.Encode(r)
}

// awaitJob says that the worker is ready, and returns what the host wants done.
func (c *conn) awaitJob() (job Job, err error) {
	if err := c.send(Report{Ready: true}); err != nil {
		return job, err
	}
	err = c.decoder.Decode(&job)
	return job, err
}

// end sends the last report.
func (c *conn) end(status int, err error) {
	end := &End{Status: status}
	if err != nil {
		end.Failure = err.Error()
	}
	_ = c.send(Report{End: end}) // only the host could be told that it is gone
}
