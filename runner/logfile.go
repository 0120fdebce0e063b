package runner

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/userfile"
)

// logLedger is a file in the folder of logs with the name of each log that a test has written there, one to a line.
const logLedger = ".bootproof-logs"

// createLog starts a test's log anew. A file of the user's with that name is set aside. warn may be nil.
func createLog(dir, name string, warn func(string)) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	path, ledger := filepath.Join(dir, name), filepath.Join(dir, logLedger)
	names, _ := userfile.ReadAll(ledger, limits.Text) // without it, no log is known
	if slices.Contains(strings.Split(string(names), "\n"), name) {
		return os.Create(path)
	}
	if err := setAsideUnless(path, isConsoleLog, warn); err != nil {
		return nil, err
	}
	f, err := os.OpenFile(ledger, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666)
	if err != nil {
		return nil, err
	}
	_, err = f.WriteString(name + "\n")
	if err := errors.Join(err, f.Close()); err != nil {
		return nil, err
	}
	return os.Create(path)
}

// isConsoleLog recognises a log from a release that kept no ledger, by the line ends of a serial port.
func isConsoleLog(r io.Reader) bool {
	head, _ := io.ReadAll(io.LimitReader(r, 4096)) // one that cannot be read is taken for the user's
	return bytes.Contains(head, []byte("\r\n"))
}

// setAsideUnless renames the file at path, if there is one with content that isOwn does not recognise. warn may be nil.
func setAsideUnless(path string, isOwn func(io.Reader) bool, warn func(string)) error {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil // there is nothing to lose
	}
	if f, err := os.Open(path); err == nil {
		defer f.Close()
		if isOwn(f) {
			return nil
		}
	}
	warning, err := userfile.SetAside(path)
	if err == nil && warn != nil {
		warn(warning)
	}
	return err
}
