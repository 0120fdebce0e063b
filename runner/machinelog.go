package runner

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
)

// A machineLog is the serial output of one of several machines.
type machineLog struct {
	name string
	// own has the output as it is. It is nil if no log is kept.
	own *os.File
	// shared is the job's log, which gets whole lines.
	shared io.Writer

	mu   sync.Mutex
	line []byte
}

// MachineLog returns the log for one of a test's several machines. It has a file of its own, TEST@MACHINE.log,
// and each of its lines also goes to the job's log, after the machine's name. The job closes it.
func (j *Job) MachineLog(name string) (io.Writer, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, l := range j.machineLogs {
		if l.name == name {
			return l, nil
		}
	}
	l := &machineLog{name: name, shared: j}
	if j.logFile != nil {
		own, err := createLog(j.opts.Logs, j.name+"@"+filepath.Base(name)+".log", j.opts.Warn)
		if err != nil {
			return nil, err
		}
		l.own = own
	}
	j.machineLogs = append(j.machineLogs, l)
	return l, nil
}

func (l *machineLog) Write(p []byte) (int, error) {
	// longest bounds what is held back of a line that does not end.
	const longest = 64 << 10
	l.mu.Lock()
	defer l.mu.Unlock()
	for part := range bytes.Lines(p) {
		l.line = append(l.line, part...)
		if part[len(part)-1] != '\n' && len(l.line) < longest {
			continue
		}
		if err := l.endLine(); err != nil {
			return 0, err
		}
	}
	if l.own == nil {
		return len(p), nil
	}
	return l.own.Write(p)
}

// endLine passes on what has been held back, as a line.
func (l *machineLog) endLine() error {
	if len(l.line) == 0 {
		return nil
	}
	line := append([]byte("["+l.name+"] "), bytes.TrimSuffix(l.line, []byte("\n"))...)
	l.line = l.line[:0]
	_, err := l.shared.Write(append(line, '\n'))
	return err
}

// closeMachineLogs returns the path of each machine's log. The machines must have been closed.
func (j *Job) closeMachineLogs() (paths map[string]string, err error) {
	for _, l := range j.machineLogs {
		err = errors.Join(err, l.endLine())
		if l.own == nil {
			continue
		}
		if paths == nil {
			paths = map[string]string{}
		}
		paths[l.name] = l.own.Name()
		err = errors.Join(err, l.own.Close())
	}
	j.machineLogs = nil
	return paths, err
}
