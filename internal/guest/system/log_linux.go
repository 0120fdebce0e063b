package system

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

func bootID() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return strings.TrimSpace(string(id))
}

// mark logs a marker before it shows it, so that whoever has seen it can find it on the disk.
func (m *machine) mark(event string, parts ...string) {
	marker := m.marker(event, parts...)
	m.log(marker)
	m.say("%s", marker)
	if info, err := os.Stdout.Stat(); err == nil && info.Mode()&os.ModeCharDevice == 0 {
		fmt.Println(marker)
	}
}

func (m *machine) marker(event string, parts ...string) string {
	return strings.Join(strings.Fields(strings.Join(append([]string{m.Prefix() + "_" + event}, parts...), ":")), " ")
}

// log writes wherever there is a log, and fails nowhere.
func (m *machine) log(text string) {
	line := fmt.Sprintf("%s info %s %s\n", time.Now().UTC().Format(time.RFC3339), m.Mode, text)
	for _, path := range []string{m.Data() + "/logs/" + m.ID() + ".log", m.Data() + "/logs/boot/" + bootID() + ".log", stickDir + "/install.log"} {
		if f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644); err == nil {
			_, _ = f.WriteString(line)
			_, _ = f.Sync(), f.Close()
		}
	}
}

// rotateLogs bounds what boots leave on the data partition. Crash files stay.
func (m *machine) rotateLogs() {
	const largest, generations, boots = 10 << 20, 10, 100
	path := m.Data() + "/logs/" + m.ID() + ".log"
	if info, err := os.Stat(path); err == nil && info.Size() > largest {
		for n := generations - 1; n > 1; n-- {
			_ = os.Rename(fmt.Sprint(path, ".", n-1), fmt.Sprint(path, ".", n)) // there may be none yet
		}
		_ = os.Rename(path, path+".1")
	}
	keepNewest(m.Data()+"/logs/boot", boots)
	keepNewest(m.Data()+"/boot/history", boots)
}

func keepNewest(dir string, count int) {
	entries, _ := os.ReadDir(dir)
	if len(entries) <= count {
		return
	}
	times := map[string]int64{}
	for _, e := range entries {
		if info, err := e.Info(); err == nil {
			times[e.Name()] = info.ModTime().UnixNano()
		}
	}
	slices.SortFunc(entries, func(a, b os.DirEntry) int { return cmp.Compare(times[b.Name()], times[a.Name()]) })
	for _, e := range entries[count:] {
		_ = os.Remove(filepath.Join(dir, e.Name()))
	}
}
