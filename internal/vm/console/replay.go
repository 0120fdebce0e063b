package console

import (
	"slices"
	"time"
)

// A Chunk is output that had all come by some time after the power-on.
type Chunk struct {
	At   time.Duration `json:"at"`
	Data []byte        `json:"data"`
}

// AppendChunk adds a copy of some output. It joins that to the last chunk if the two are of one line, and came close together.
func AppendChunk(chunks []Chunk, at time.Duration, p []byte) []Chunk {
	const together = 10 * time.Millisecond
	if n := len(chunks); n > 0 {
		last := &chunks[n-1]
		if at-last.At < together && last.Data[len(last.Data)-1] != '\n' {
			last.At, last.Data = at, append(last.Data, p...)
			return chunks
		}
	}
	return append(chunks, Chunk{At: at, Data: slices.Clone(p)})
}

// Replay gives a new stream the output of an earlier one, with its pauses, and makes it as old as that was.
// No other goroutine may be using the stream yet.
func (s *Stream) Replay(chunks []Chunk, age time.Duration) {
	var last time.Duration
	for _, chunk := range chunks {
		// A live stream would have seen the silence end a line before this came.
		if chunk.At-last >= quietAfter {
			s.decoder.tick(chunk.At)
		}
		s.decoder.write(chunk.At, chunk.Data)
		s.use(chunk.At, len(chunk.Data))
		s.decoder.tick(chunk.At)
		last = chunk.At
	}
	s.decoder.tick(age)
	s.start = time.Now().Add(-age)
}
