// Package resume starts a boot where an earlier one had got to, if the machine could not tell the difference.
//
// A machine's state depends only on its devices and on what it has read. So a boot's drives are served from this process,
// which notes each read, and the machine is saved now and then. A later boot goes on from the last state
// up to which its own drives agree in all that was read.
//
// The states of a machine form a tree, whose root is the power-on. Each holds what has changed since its parent,
// so boots of several images share their early states.
package resume

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/console"
)

// formatVersion is part of each key, so a state in another format is never found.
const formatVersion = "1"

// A state is a machine some way into its boot. This is a note in the cache, and its bulk is an entry of the same id.
type state struct {
	ID string `json:"id"`
	// Age is the time since the power-on. OSSince is when an operating system took over, or zero if none has.
	Age     time.Duration `json:"age"`
	OSSince time.Duration `json:"os_since"`
	QEMU    string        `json:"qemu"`

	// Reads are what each device has read since the parent, by its index. ReadSum is the digest of those parts of the images.
	Reads   [][]tree.Range    `json:"reads"`
	ReadSum [sha256.Size]byte `json:"read_sum"`
	Console []console.Chunk   `json:"console"`

	// The rest says where things are in the bulk. The pages that have changed are at its start, back to back.
	Pages     []tree.Range `json:"pages"`
	Migration tree.Range   `json:"migration"`
	Writes    []write      `json:"writes"`
	// Chips has the contents of each device that is a [vm.Chip], by its index.
	Chips map[int]tree.Range `json:"chips"`
}

// A write is one to a drive, or a discard if it has no data.
type write struct {
	Device int        `json:"device"`
	To     tree.Range `json:"to"`
	Data   tree.Range `json:"data"`

	bytes []byte // until it is in the bulk
}

func bulkKey(id string) cache.Key     { return cache.State.Key(id) }
func stateKey(id string) cache.Key    { return cache.Note.Key("state", id) }
func childrenKey(id string) cache.Key { return cache.Note.Key("later states", id) }

// childrenOf returns the states that follow one and are still in the cache, the newest first.
func childrenOf(c *cache.Cache, id string) (children []*state) {
	var ids []string
	_ = json.Unmarshal(c.Note(childrenKey(id)), &ids) // with no note there are none
	for _, id := range ids {
		child := &state{}
		if _, err := os.Stat(c.Path(bulkKey(id))); err == nil && json.Unmarshal(c.Note(stateKey(id)), child) == nil {
			children = append(children, child)
		}
	}
	return children
}

// addChild puts a state whose bulk is in the cache into the tree. Of two boots that do so at once, one may be forgotten.
func addChild(c *cache.Cache, parent string, child *state) error {
	const mostChildren = 8
	note, err := json.Marshal(child)
	if err != nil {
		return err
	}
	c.SetNote(stateKey(child.ID), note)

	ids := []string{child.ID}
	for _, sibling := range childrenOf(c, parent) {
		ids = append(ids, sibling.ID)
	}
	note, err = json.Marshal(ids[:min(len(ids), mostChildren)])
	c.SetNote(childrenKey(parent), note)
	return err
}

// A path is the states from a power-on to one of them.
type path []*state

func (p path) age() time.Duration {
	if len(p) == 0 {
		return 0
	}
	return p[len(p)-1].Age
}

func (p path) console() (all []console.Chunk) {
	for _, s := range p {
		all = append(all, s.Console...)
	}
	return all
}

// A search looks for the latest state that a boot may go on from.
type search struct {
	cache *cache.Cache
	// images are what the devices hold at the power-on, by their indexes. It is nil for those that are no drives.
	images []tree.Content
	accept Acceptor
}

// from returns the best path that begins with p, whose last state has an id.
func (s search) from(p path, id string) path {
	best := p
	for _, child := range childrenOf(s.cache, id) {
		longer := append(slices.Clip(p), child)
		if !s.allows(longer) {
			continue
		}
		if found := s.from(longer, child.ID); found.age() > best.age() {
			best = found
		}
	}
	return best
}

// allows reports whether the last state of a path is good, given that the others are.
func (s search) allows(p path) bool {
	last := p[len(p)-1]
	sum, err := sumOfReads(s.images, last.Reads)
	if err != nil || sum != last.ReadSum {
		return false
	}
	stream := console.NewStream()
	stream.Replay(p.console(), last.Age)
	stream.Flush()
	return s.accept(Moment{Events: stream.All(), Age: last.Age, OSSince: last.OSSince})
}

// sumOfReads returns the digest of some parts of the images.
func sumOfReads(images []tree.Content, reads [][]tree.Range) (sum [sha256.Size]byte, err error) {
	hash, buf := sha256.New(), make([]byte, 256<<10)
	for device, ranges := range reads {
		for _, r := range ranges {
			if _, err := io.CopyBuffer(hash, tree.NewReader(tree.Slice(images[device], r)), buf); err != nil {
				return sum, err
			}
		}
	}
	return [sha256.Size]byte(hash.Sum(nil)), nil
}

// rootOf returns the id of a machine's power-on. It covers all that the guest can learn, other than by reading its drives.
func rootOf(m *vm.Machine, c *cache.Cache) (string, error) {
	hash := sha256.New()
	fmt.Fprintln(hash, formatVersion, m.Arch, m.CPUs, m.MemorySize(), m.Host.KVM(m.Arch) == nil)
	for _, d := range m.Devices() {
		known, ok := d.(vm.Identified)
		if !ok {
			return "", &vm.UnknowableError{Reason: "one of its devices takes input from outside, such as a network"}
		}
		fmt.Fprintf(hash, "\n%T\n", d)
		if err := known.Identify(hash); err != nil {
			return "", err
		}
	}

	// This program decides QEMU's command line.
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	for _, program := range []string{self, m.Program()} {
		sum, err := c.DigestOf(program)
		if err != nil {
			return "", err
		}
		fmt.Fprintf(hash, "%x\n", sum)
	}
	if m.Host.KVM(m.Arch) == nil {
		fmt.Fprintln(hash, vm.HostBootID())
	}
	return fmt.Sprintf("%x", hash.Sum(nil)), nil
}
