package bootenv

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"text/template"
	"text/template/parse"
)

// text/template has no limits of its own. So calls of these functions are put into each template once it has been parsed.
const (
	meterPrefix = "bootproofMeter"
	// meterEnter starts a template, and meterLeave ends it. Both take how deep its blocks nest.
	meterEnter = meterPrefix + "Enter"
	meterLeave = meterPrefix + "Leave"
	// meterPass starts each pass through a loop.
	meterPass = meterPrefix + "Pass"
	// meterPrint gets each value before it is printed.
	meterPrint = meterPrefix + "Print"
)

func (b *budget) meters() template.FuncMap {
	step := func(levels int) (string, error) {
		b.steps++
		b.nesting += levels
		return "", b.check()
	}
	return template.FuncMap{
		meterEnter: step,
		meterPass:  step,
		meterLeave: func(levels int) string {
			b.nesting -= levels
			return ""
		},
		meterPrint: func(v reflect.Value) (reflect.Value, error) {
			_, err := measure(v)
			return v, err
		},
	}
}

// parseMetered parses the text of t, and meters the templates that it defines. Empty delimiters mean the usual ones.
func parseMetered(t *template.Template, text, start, end string) error {
	if strings.Count(text, cmp.Or(start, "{{")) > maxActions {
		return limitError(fmt.Sprintf("%s is over the limit of %d actions", t.Name(), maxActions))
	}
	if strings.Contains(text, meterPrefix) {
		return fmt.Errorf("%s has the reserved word %s", t.Name(), meterPrefix)
	}
	if _, err := t.Delims(start, end).Parse(text); err != nil {
		return err
	}
	// A template that is empty does not take the place of another of its name, and so may not be among them.
	for _, defined := range append(t.Templates(), t) {
		if defined.Tree != nil && !isMetered(defined.Root) {
			meterTemplate(defined.Root)
		}
	}
	return nil
}

func isMetered(root *parse.ListNode) bool {
	if len(root.Nodes) == 0 {
		return false
	}
	action, ok := root.Nodes[0].(*parse.ActionNode)
	if !ok {
		return false
	}
	function, ok := action.Pipe.Cmds[0].Args[0].(*parse.IdentifierNode)
	return ok && function.Ident == meterEnter
}

func meterTemplate(root *parse.ListNode) {
	levels := meterList(root)
	root.Nodes = slices.Insert(root.Nodes, 0, meterAction(meterEnter, levels, root.Pos))
	root.Nodes = append(root.Nodes, meterAction(meterLeave, levels, root.Pos))
}

// meterList meters the loops and the output in a list, which may be nil, and returns how many levels it has.
func meterList(list *parse.ListNode) (levels int) {
	if list == nil {
		return 0
	}
	for _, node := range list.Nodes {
		switch node := node.(type) {
		case *parse.ActionNode:
			if len(node.Pipe.Decl) == 0 {
				node.Pipe.Cmds = append(node.Pipe.Cmds, meterCommand(meterPrint, node.Pos))
			}
		case *parse.IfNode:
			levels = max(levels, meterList(node.List), meterList(node.ElseList))
		case *parse.WithNode:
			levels = max(levels, meterList(node.List), meterList(node.ElseList))
		case *parse.RangeNode:
			levels = max(levels, meterList(node.List), meterList(node.ElseList))
			node.List.Nodes = slices.Insert(node.List.Nodes, 0, meterAction(meterPass, 0, node.Pos))
		}
	}
	return levels + 1
}

func meterCommand(function string, at parse.Pos, args ...parse.Node) *parse.CommandNode {
	name := parse.NewIdentifier(function).SetPos(at)
	return &parse.CommandNode{NodeType: parse.NodeCommand, Pos: at, Args: append([]parse.Node{name}, args...)}
}

func meterAction(function string, levels int, at parse.Pos) parse.Node {
	number := &parse.NumberNode{NodeType: parse.NodeNumber, Pos: at, IsInt: true, Int64: int64(levels), Text: strconv.Itoa(levels)}
	pipe := &parse.PipeNode{NodeType: parse.NodePipe, Pos: at, Cmds: []*parse.CommandNode{meterCommand(function, at, number)}}
	return &parse.ActionNode{NodeType: parse.NodeAction, Pos: at, Pipe: pipe}
}
