package host

import (
	"math"
	"os"
	"path"
	"regexp"
	"strconv"
)

var (
	availableLine = regexp.MustCompile(`(?m)^MemAvailable: +(\d+) kB`)
	groupLine     = regexp.MustCompile(`(?m)^0::(/.*)`)
	wholeNumber   = regexp.MustCompile(`^(\d+)\n`)
)

// Memory returns how many bytes are free for machines, within the limits of this process's control groups.
// Where that is not known, there is no limit.
func (h Host) Memory() int64 {
	field := func(line *regexp.Regexp, name ...string) string {
		text, _ := os.ReadFile(h.path(name...))
		if match := line.FindSubmatch(text); match != nil {
			return string(match[1])
		}
		return ""
	}
	free := int64(math.MaxInt64)
	lower := func(number string, unit int64) {
		if n, err := strconv.ParseInt(number, 10, 64); err == nil {
			free = min(free, n*unit)
		}
	}
	lower(field(availableLine, "proc/meminfo"), 1<<10)
	lower(field(wholeNumber, "sys/fs/cgroup/memory/memory.limit_in_bytes"), 1)
	for group := path.Clean("/" + field(groupLine, "proc/self/cgroup")); ; group = path.Dir(group) {
		if lower(field(wholeNumber, "sys/fs/cgroup", group, "memory.max"), 1); group == "/" {
			return free
		}
	}
}
