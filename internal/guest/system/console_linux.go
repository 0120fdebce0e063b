package system

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/textfile"
)

// A console is all of the kernel's at once, such as a screen and a serial line.
type console struct {
	terminals []*os.File
	lines     chan typed
	listen    func()
}

type typed struct {
	text string
	on   *os.File
}

func openConsole() *console {
	c := &console{lines: make(chan typed)}
	active, _ := os.ReadFile("/sys/class/tty/console/active")
	for _, name := range strings.Fields(string(active)) {
		if f, err := os.OpenFile("/dev/"+name, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0); err == nil {
			c.terminals = append(c.terminals, f)
		}
	}
	// The system's own programs read the console once it has booted.
	c.listen = sync.OnceFunc(func() {
		for _, f := range c.terminals {
			go c.read(f)
		}
	})
	return c
}

func (c *console) read(f *os.File) {
	for r := bufio.NewReader(f); ; {
		if line, err := r.ReadString('\n'); err == nil {
			c.lines <- typed{strings.TrimRight(line, "\r\n"), f}
		} else if err != io.EOF { // which is only Ctrl-D
			return
		}
	}
}

// write keeps a disk's label from being taken for escape codes, and does not wait on a line that no one reads.
func (c *console) write(text string, except *os.File) {
	for _, f := range c.terminals {
		if f != except {
			_ = f.SetWriteDeadline(time.Now().Add(30 * time.Second))
			_, _ = f.WriteString(textfile.Printable(text))
		}
	}
}

func (c *console) say(format string, args ...any) { c.write(fmt.Sprintf(format, args...)+"\n", nil) }

// ask returns the next line from any terminal, and shows it on the others.
func (c *console) ask(prompt string) string {
	c.listen()
	c.write(prompt, nil)
	line := <-c.lines
	c.write(line.text+"\n", line.on)
	return strings.TrimSpace(line.text)
}

// confirm is the one way to get leave to destroy anything.
func (c *console) confirm(phrase string) bool {
	return c.ask(fmt.Sprintf("Type %q to go on, or anything else to leave all as it is: ", phrase)) == phrase
}

func (c *console) drain() {
	for _, f := range c.terminals {
		_ = unix.IoctlSetInt(int(f.Fd()), unix.TCSBRK, 1) // tcdrain
	}
}
