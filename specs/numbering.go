package specs

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/format/partition"
)

// lastListedByFdisk is the highest number of a logical partition that fdisk and sfdisk show and keep.
const lastListedByFdisk = 60

// An Extended is the partition of an MBR that holds the logical ones.
type Extended struct {
	// Number is its slot, from 1 to 4.
	Number int
	// Type is its MBR code.
	Type byte
}

// A numbering hands out the numbers of one disk's partitions.
type numbering struct {
	table  Table
	bodies []*body
	// numbers has the number of each body, or zero while it has none.
	numbers []int
	// owners names what has each number.
	owners map[int]string
	// extended is the slot that the spec gives the extended partition, or zero.
	extended   int
	hasLogical bool
}

// numberPartitions returns the number of each partition, and sets d.Extended if some are logical.
func (d *Disk) numberPartitions(b *body, bodies []*body) []int {
	n := &numbering{table: d.Table, bodies: bodies, numbers: make([]int, len(bodies)), owners: map[int]string{}}
	b.onlyWith(d.Table == partition.MBR || b.failed("table"), `table = "mbr"`, "extended_number", "extended_type")
	if d.Table == partition.MBR {
		n.extended, _ = lookup(b, "extended_number", between(1, partition.FirstLogical-1))
	}
	if n.extended != 0 {
		n.owners[n.extended] = "the extended partition"
	}
	n.takeGiven()
	needsLogical := len(bodies) > partition.Capacity(partition.MBR) || slices.ContainsFunc(n.numbers, isLogical)
	n.hasLogical = d.Table == partition.MBR && (needsLogical || n.extended != 0)
	n.takeRest()

	if d.Table != partition.MBR {
		return n.numbers
	}
	hasLogical := slices.ContainsFunc(n.numbers, isLogical)
	b.onlyWith(hasLogical, "logical partitions, whose numbers start at 5", "extended_number", "extended_type")
	if hasLogical {
		n.checkLogical()
		d.Extended = &Extended{Number: n.extendedSlot(b), Type: get(b, "extended_type", asExtendedType, partition.DefaultExtended)}
	}
	return n.numbers
}

func isLogical(number int) bool { return number >= partition.FirstLogical }

var asExtendedType = parsed(func(s string) (byte, error) {
	t, err := partition.ParseType(strings.ToLower(strings.TrimSpace(s)), partition.MBR, "")
	if err != nil || !partition.IsExtended(t.MBR) {
		return 0, fmt.Errorf(`%q is not the type of an extended partition; use "0x05", "0x0f" or "0x85"`, s)
	}
	return t.MBR, nil
})

func (n *numbering) take(i, number int) {
	n.numbers[i] = number
	n.owners[number] = fmt.Sprintf("partition %q", n.bodies[i].Name)
}

// takeGiven numbers the partitions that have a number argument.
func (n *numbering) takeGiven() {
	for i, b := range n.bodies {
		number, given := lookup(b, "number", between(1, int64(partition.LastNumber(n.table))))
		switch {
		case !given:
		case n.owners[number] != "":
			b.fail("number", "%s has the number %d already", n.owners[number], number)
		default:
			n.take(i, number)
		}
	}
}

// takeRest gives each other partition the first free number after that of the one before it.
func (n *numbering) takeRest() {
	previous := 0
	for i, b := range n.bodies {
		if n.numbers[i] == 0 {
			number := n.freeAfter(previous)
			if number == 0 {
				b.failBlock("a table of type %s holds %d partitions", n.table, n.capacity())
				return
			}
			n.take(i, number)
		}
		previous = n.numbers[i]
	}
}

func (n *numbering) capacity() int {
	if n.table == partition.MBR {
		return partition.LastNumber(n.table) - 1 // the extended partition takes a number
	}
	return partition.LastNumber(n.table)
}

// freeAfter goes on from 1 after the last number, and returns zero if none is free.
// Where the extended partition's slot comes up, it goes on with the logical ones.
func (n *numbering) freeAfter(number int) int {
	last := partition.LastNumber(n.table)
	if n.table == partition.MBR && !n.hasLogical {
		last = partition.FirstLogical - 1
	}
	primariesAreFull := n.hasLogical && len(n.primaries()) >= partition.Capacity(partition.MBR)-1
	for range last {
		number = number%last + 1
		if number == n.extended || primariesAreFull && !isLogical(number) {
			number = partition.FirstLogical
		}
		if n.owners[number] == "" {
			return number
		}
	}
	return 0
}

// primaries names the partitions that have one of an MBR's four slots, apart from the extended one.
func (n *numbering) primaries() (names []string) {
	for number := 1; number < partition.FirstLogical; number++ {
		if n.owners[number] != "" && number != n.extended {
			names = append(names, n.owners[number])
		}
	}
	return names
}

// checkLogical refuses a gap. A logical partition's number is not stored; it is its place in a chain.
func (n *numbering) checkLogical() {
	for i, number := range n.numbers {
		b := n.bodies[i]
		if number > partition.FirstLogical && n.owners[number-1] == "" {
			b.fail("number", "logical partitions count from 5 with no gaps, and none has the number %d", number-1)
		}
		if number == lastListedByFdisk+1 {
			b.l.warn(b.rangeOf("number"), "fdisk and sfdisk leave out the partitions after number %d", lastListedByFdisk)
		}
	}
}

// extendedSlot returns the slot that the spec gives the extended partition, or else the first free one.
func (n *numbering) extendedSlot(disk *body) int {
	if n.extended != 0 {
		return n.extended
	}
	for number := 1; number < partition.FirstLogical; number++ {
		if n.owners[number] == "" {
			return number
		}
	}
	disk.failBlock("the logical partitions need one of the numbers 1 to 4 for their extended partition, and those are taken by %s",
		strings.Join(n.primaries(), ", "))
	return 0
}
