package sandbox

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/internal/host"
)

// An idRange is the host's ids that a namespace has as its own, from 0 up.
type idRange struct{ first, count uint32 }

// rootsRange is what root gives a namespace. By systemd's table of ids, nothing else uses these.
var rootsRange = idRange{first: 0x70000000, count: 0x0FFE0000}

// leastIDs reaches to nobody, whom packages use.
const leastIDs = 65535

// idMaps say how a namespace gets its users and groups.
type idMaps struct{ users, groups idMap }

type idMap struct {
	idRange
	// file is the map's name under /proc/PID.
	file string
	// program writes it for a user who is not root.
	program string
}

// findIDs takes root's own range, or the user's subordinate ids.
func findIDs(h host.Host) (ids idMaps, err error) {
	ids.users = idMap{idRange: rootsRange, file: "uid_map"}
	ids.groups = idMap{idRange: rootsRange, file: "gid_map"}
	if os.Geteuid() == 0 {
		return ids, nil
	}
	if err := ids.users.useSubordinate(h, "/etc/subuid", "newuidmap"); err != nil {
		return ids, err
	}
	err = ids.groups.useSubordinate(h, "/etc/subgid", "newgidmap")
	return ids, err
}

func (m *idMap) useSubordinate(h host.Host, table, program string) error {
	owners := []string{strconv.Itoa(os.Getuid())}
	if me, err := user.Current(); err == nil {
		owners = append(owners, me.Username)
	}
	text, _ := os.ReadFile(table) // a host may have none
	m.idRange = largestRange(string(text), owners)
	if m.count < leastIDs {
		return fmt.Errorf("%s gives this user no range of %d ids", table, leastIDs+1)
	}
	var found bool
	if m.program, found = h.Program(program); !found {
		return fmt.Errorf("%s is not installed (it is in the package uidmap, or shadow-utils)", program)
	}
	return nil
}

// largestRange reads a table in the form of /etc/subuid.
func largestRange(table string, owners []string) (largest idRange) {
	for line := range strings.Lines(table) {
		for _, owner := range owners {
			numbers, isOwners := strings.CutPrefix(line, owner+":")
			if !isOwners {
				continue
			}
			var r idRange
			if _, err := fmt.Sscanf(numbers, "%d:%d", &r.first, &r.count); err == nil && r.count > largest.count {
				largest = r
			}
		}
	}
	return largest
}

func (ids idMaps) check(uid, gid uint32) error {
	if uid >= ids.users.count || gid >= ids.groups.count {
		return fmt.Errorf("the owner %d:%d is beyond this user's %d subordinate ids", uid, gid, min(ids.users.count, ids.groups.count))
	}
	return nil
}

// apply gives a process's user namespace its ids.
func (ids idMaps) apply(pid int) error {
	for _, m := range []idMap{ids.users, ids.groups} {
		if err := m.apply(pid); err != nil {
			return fmt.Errorf("map the namespace's ids: %w", err)
		}
	}
	return nil
}

func (m idMap) apply(pid int) error {
	mapping := []string{"0", fmt.Sprint(m.first), fmt.Sprint(m.count)}
	if m.program == "" {
		return os.WriteFile(fmt.Sprintf("/proc/%d/%s", pid, m.file), []byte(strings.Join(mapping, " ")), 0)
	}
	out, err := exec.Command(m.program, append([]string{strconv.Itoa(pid)}, mapping...)...).CombinedOutput()
	if err != nil && len(out) > 0 {
		return errors.New(strings.TrimSpace(string(out)))
	}
	return err
}
