package pack

import (
	"fmt"

	"go.yaml.in/yaml/v3"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/limits"
)

const (
	// nodeSize is what a node counts, beside its text.
	nodeSize = 16
	// maxKeys is for one mapping. The YAML library compares each key with every other.
	maxKeys = 50_000
)

// A sizeCheck refuses YAML that is small as text and huge once it is decoded. The library's own check counts only nodes, not their text.
type sizeCheck struct {
	// anchored has the size of each node with an anchor, once that has ended.
	anchored map[*yaml.Node]int
	// added is the size of all that aliases stand for.
	added int
}

func newSizeCheck() *sizeCheck { return &sizeCheck{anchored: map[*yaml.Node]int{}} }

// measure returns the size of a node with its aliases written out. It must be given the documents of a file in order.
func (c *sizeCheck) measure(n *yaml.Node) (int, error) {
	if n.Kind == yaml.AliasNode {
		return c.measureAlias(n)
	}
	if n.Kind == yaml.MappingNode && len(n.Content) > 2*maxKeys {
		return 0, fmt.Errorf("line %d: a mapping is over the limit of %d keys", n.Line, maxKeys)
	}
	total := nodeSize + len(n.Value)
	for _, child := range n.Content {
		size, err := c.measure(child)
		if err != nil {
			return 0, err
		}
		total += size
	}
	if n.Anchor != "" {
		c.anchored[n] = total
	}
	return total, nil
}

func (c *sizeCheck) measureAlias(n *yaml.Node) (int, error) {
	size, ended := c.anchored[n.Alias]
	if !ended {
		return 0, fmt.Errorf("line %d: the anchor %q contains itself", n.Line, n.Value)
	}
	c.added += size
	if c.added > limits.Text {
		return 0, fmt.Errorf("line %d: what its aliases stand for is over the limit of %s", n.Line, bytesize.Format(limits.Text))
	}
	return size, nil
}
