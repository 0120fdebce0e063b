package pid1

import (
	"errors"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/guest/early"
)

// A device is a disk or a partition.
type device struct {
	path string
	filesystem
	partUUID, partLabel string
}

func (d device) is(root string) bool {
	key, value, _ := strings.Cut(root, "=")
	switch {
	case value == "":
		return root == d.path
	case key == "PARTUUID":
		return strings.EqualFold(value, d.partUUID)
	case key == "UUID":
		return strings.EqualFold(value, d.uuid)
	}
	return key == "PARTLABEL" && value == d.partLabel || key == "LABEL" && value == d.label
}

// waitForDevice polls, as drivers find their disks in the background.
func waitForDevice(name string, wait time.Duration) (string, error) {
	for start := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		var seen []string
		for _, d := range devices() {
			if d.is(name) {
				return d.path, nil
			}
			if d.partUUID != "" {
				d.path += " (PARTUUID=" + d.partUUID + ")"
			}
			if err := cds[d.path]; err != nil {
				d.path += " (a CD whose partitions cannot be reached: " + err.Error() + ")"
			}
			seen = append(seen, d.path)
		}
		switch {
		case time.Since(start) < wait:
		case seen == nil:
			return "", errors.New("the kernel found no disk; add its driver, such as virtio_pci and virtio_blk, to the initramfs's modules")
		default:
			return "", errors.New("root=" + name + " is none of " + strings.Join(seen, ", "))
		}
	}
}

// cds has what came of attaching each CD.
var cds = map[string]error{}

// devices lists what it can: any device may be half set up at this moment.
func devices() []device {
	var all []device
	disks, _ := os.ReadDir("/sys/block")
	for _, entry := range disks {
		dir := "/sys/block/" + entry.Name() + "/"
		if readNumber(dir+"size") == 0 {
			continue // such as a loop device that is not in use
		}
		disk, err := os.Open("/dev/" + entry.Name())
		if err != nil {
			continue
		}
		if _, tried := cds[disk.Name()]; !tried && strings.HasPrefix(entry.Name(), "sr") && isPartitioned(disk) {
			cds[disk.Name()] = attachLoop(disk)
		}
		all = append(all, device{path: disk.Name(), filesystem: probeFilesystem(disk)})
		children, _ := os.ReadDir(dir)
		for _, child := range children {
			path := "/dev/" + child.Name()
			// sysfs shows a partition a moment before its node exists.
			if number := readNumber(dir + child.Name() + "/partition"); number > 0 && early.Exists(path) {
				all = append(all, device{
					path: path, filesystem: probePath(path), partLabel: uevent(dir+child.Name(), "PARTNAME"),
					partUUID: partUUID(disk, readNumber(dir+"queue/logical_block_size"), number),
				})
			}
		}
		_ = disk.Close()
	}
	return all
}

func probePath(path string) filesystem {
	f, err := os.Open(path)
	if err != nil {
		return filesystem{}
	}
	defer f.Close()
	return probeFilesystem(f)
}

func readNumber(path string) int64 {
	data, _ := os.ReadFile(path)
	n, _ := strconv.ParseInt(strings.TrimSpace(string(data)), 10, 64)
	return n
}

func uevent(dir, key string) string {
	data, _ := os.ReadFile(dir + "/uevent")
	_, rest, _ := strings.Cut(string(data), "\n"+key+"=")
	value, _, _ := strings.Cut(rest, "\n")
	return value
}
