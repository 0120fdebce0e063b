package vmdk

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	// A descriptor's file is smaller than maxDescriptor, and has at most maxPadding zeros after its text.
	// So a raw disk is not taken for one, whatever a guest has written to its start.
	maxDescriptor = 512 * bytesize.KiB
	maxPadding    = 20 * sectorSize

	maxExtents = 8192
	noParent   = "ffffffff"
)

// An extent is a line of a descriptor. Its size and the offset of a flat one count sectors.
type extent struct {
	kind, file      string
	sectors, offset int64
}

var (
	// descriptorStart is comments and empty lines, and then the version.
	descriptorStart = regexp.MustCompile(`\A(?:\x{FEFF})?(?:[ \t]*(?:#.*)?\r?\n)*[ \t]*(?i:version)[ \t]*=[ \t]*"?[123]\b`)
	extentStart     = regexp.MustCompile(`^(?:RW|RDONLY|NOACCESS)\s`)
	extentLine      = regexp.MustCompile(`^\w+\s+(\d{1,13})\s+(\w+)(?:\s+"([^"]+)"(?:\s+(\d{1,13}))?)?\s*(?:#.*)?$`)
)

// descriptorText returns the text of a file that is a descriptor and nothing else.
func descriptorText(c tree.Content) (text string, ok bool) {
	if c.Size() >= maxDescriptor {
		return "", false
	}
	all, err := tree.ReadAll(c)
	head, padding, _ := bytes.Cut(all, []byte{0})
	return string(head), err == nil && len(padding) < maxPadding && descriptorStart.Match(head)
}

var errHasParent = errors.New("it is a VMDK snapshot, which lacks what its parent has; make a whole copy with qemu-img convert")

// hasParent reports whether a descriptor is that of a snapshot or a linked clone.
func hasParent(descriptor string) bool {
	for line := range strings.Lines(descriptor) {
		key, value, _ := strings.Cut(line, "=")
		key, value = strings.TrimSpace(key), strings.Trim(value, " \t\r\n\"")
		if strings.EqualFold(key, "parentFileNameHint") && value != "" {
			return true
		}
		if strings.EqualFold(key, "parentCID") && !strings.EqualFold(value, noParent) {
			return true
		}
	}
	return false
}

func parseExtents(descriptor string) (extents []extent, err error) {
	for line := range strings.Lines(descriptor) {
		line = strings.TrimSpace(line)
		if !extentStart.MatchString(line) {
			continue
		}
		fields := extentLine.FindStringSubmatch(line)
		if fields == nil {
			return nil, fmt.Errorf("it is damaged: %.200q is not an extent", line)
		}
		e := extent{kind: strings.ToUpper(fields[2]), file: fields[3]}
		e.sectors, _ = strconv.ParseInt(fields[1], 10, 64) // the pattern has checked it
		e.offset, _ = strconv.ParseInt(fields[4], 10, 64)  // 0 if there is none
		extents = append(extents, e)
	}
	if len(extents) == 0 || len(extents) > maxExtents {
		return nil, fmt.Errorf("its descriptor has %d extents, and may have from 1 to %d", len(extents), maxExtents)
	}
	return extents, nil
}
