package shell

import (
	_ "embed"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/internal/vm/console"
)

//go:embed relay.sh
var relaySource string

// relayTools are what the relay needs beside sh and stty. It signals for each that it has found.
var relayTools = []string{"dd", "od", "tr"}

// These take the place of an exit status in an end mark that the command did not cause.
const (
	statusAbandoned = 998 // the host has asked for the mark
	statusDamaged   = 999 // a line from the host did not arrive whole
)

// These lines are typed at the user's shell, which may be of any family. Their first blank keeps them out of its history.
var (
	// probeLine has no quotes, so a shell that misses its start is not left waiting for one to close.
	probeLine = ` printf \` + octal(signalHere) + "\n"
	// startLine starts a shell that reads the relay with no echo.
	startLine = fmt.Sprintf(` sh -c 'stty -echo&&printf "%s"&&read -r l&&eval "$l"';printf \%s`+"\n", octal(signalReady), octal(signalBye))
)

// IsOwnLine reports whether a line of the console is the echo of one of those, which tells a person nothing.
func IsOwnLine(line console.Line) bool {
	return strings.HasSuffix(line.Text, strings.TrimSpace(probeLine)) || strings.HasSuffix(line.Text, strings.TrimSpace(startLine))
}

// detachRelay runs the relay in a session of its own if it can. A command such as sudo then finds no terminal to ask on,
// where it would take the host's lines for its answers. The last word keeps the shell from becoming setsid, which would not wait.
const detachRelay = `if hash setsid 2>&-; then setsid sh -c "$l"; else eval "$l"; fi; :`

// relayLine returns the relay for one command, as the line that startLine reads.
func relayLine(mark endMark) string {
	var source strings.Builder
	for line := range strings.Lines(relaySource) {
		line = strings.TrimLeft(line, "\t")
		if line != "\n" && !strings.HasPrefix(line, "#") {
			source.WriteString(line)
		}
	}
	filled := strings.NewReplacer(
		"TOOLS", strings.Join(relayTools, " "),
		"READY", `\`+octal(signalReady),
		"MARK", mark.printer("$1"),
		"HEX", hex.EncodeToString([]byte(mark.text())),
		"ABANDONED", strconv.Itoa(statusAbandoned),
		"DAMAGED", strconv.Itoa(statusDamaged),
		"STDOUT", octal(stdoutDigits),
		"STDERR", octal(stderrDigits),
	).Replace(source.String())
	format := strings.NewReplacer(`\`, `\\`, "%", "%%", "'", octal("'"), "\n", `\n`).Replace(filled)
	return `l=$(printf '` + format + `'); ` + detachRelay + "\n"
}
