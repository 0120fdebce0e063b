package diagnose

import (
	"bytes"
	"encoding/binary"
	"regexp"

	"github.com/bootproof/bootproof/internal/vm"
)

// logRecord returns the rest of a record of Linux's log that starts with some text, and whether the machine's memory has one.
func logRecord(m *vm.Machine, start string) (rest string, found bool) {
	_ = m.ScanMemory(func(memory []byte) { // without it, there is only less to say
		if !found {
			rest, found = findRecord(memory, start)
		}
	})
	return rest, found
}

var printable = regexp.MustCompile(`^[ -~]*`)

// findRecord is logRecord for one stretch of memory.
//
// A record's text is aligned, and follows its 64-bit id. That tells it from
// the same words in the kernel's code, where a log level comes first, and in a file.
func findRecord(memory []byte, start string) (rest string, found bool) {
	const idSize, longest = 8, 200
	for at := idSize; at < len(memory); at++ {
		i := bytes.Index(memory[at:], []byte(start))
		if i < 0 {
			break
		}
		at += i
		if at%idSize == 0 && isRecordID(binary.LittleEndian.Uint64(memory[at-idSize:])) {
			line := printable.Find(memory[at:min(len(memory), at+longest)])
			rest := line[len(start):]
			if bytes.HasPrefix(memory[at+len(line):], []byte("\n")) {
				rest = withoutLeftover(rest)
			}
			return string(rest), true
		}
	}
	return "", false
}

// withoutLeftover returns a record's text, given all that comes before its newline.
// Linux drops a message's log level by moving the text over it, which leaves a second copy of the text's last bytes.
func withoutLeftover(line []byte) []byte {
	const levelSize = 2
	end := len(line) - levelSize
	if end < 0 || !bytes.HasSuffix(line[:end], line[end:]) {
		return line
	}
	return line[:end]
}

// isRecordID reports whether a number is the id of one of a log's first million records.
// Ids count up from just below 1<<32 in Linux 6.12. In 7.3 they begin just below 1<<62, where they wrap to 0.
func isRecordID(id uint64) bool {
	const reach = 1 << 20
	switch {
	case id == 0:
		return false // as likely to be padding
	case id < reach:
		return true
	case id >= 1<<32-reach && id < 1<<32+reach:
		return true
	}
	return id >= 1<<62-reach && id < 1<<62
}
