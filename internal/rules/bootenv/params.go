package bootenv

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Param returns a copy of a value, as sprig's functions change what they are given.
func (c *Context) Param(name string) (Value, error) {
	for _, params := range c.sources {
		if v, ok := params[name]; ok {
			return c.copyOf(v)
		}
	}
	return nil, fmt.Errorf("the param %q is not set, and has no default", name)
}

func (c *Context) copyOf(v Value) (Value, error) {
	if err := c.engine.budget.addCopyOf(v); err != nil {
		return nil, err
	}
	return clone(v), nil
}

// clone returns a value that shares no list and no map with v.
func clone(v Value) Value {
	copied, _ := mapStrings(v, func(s string) (string, error) { return s, nil })
	return copied
}

// ParamExists counts defaults too.
func (c *Context) ParamExists(name string) bool {
	return slices.ContainsFunc(c.sources, func(params Params) bool { _, ok := params[name]; return ok })
}

// ParamAsJSON ends in a line break.
func (c *Context) ParamAsJSON(name string) (string, error) {
	v, err := c.Param(name)
	if err != nil {
		return "", err
	}
	text, err := json.Marshal(v)
	return string(text) + "\n", err
}

// ParamAsYAML ends in a line break.
func (c *Context) ParamAsYAML(name string) (string, error) {
	v, err := c.Param(name)
	if err != nil {
		return "", err
	}
	var text strings.Builder
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	encoder.CompactSeqIndent()
	err = encoder.Encode(v)
	return text.String(), err
}

// ParamExpand takes each string in a param for a template.
func (c *Context) ParamExpand(name string) (Value, error) {
	v, err := c.Param(name)
	if err != nil {
		return nil, err
	}
	return c.ObjectExpand(v)
}

// ObjectExpand takes each string in a value for a template.
func (c *Context) ObjectExpand(v Value) (Value, error) {
	if err := c.engine.budget.addCopyOf(v); err != nil {
		return nil, err
	}
	return mapStrings(v, c.StringExpand)
}

// StringExpand takes a string for a template.
func (c *Context) StringExpand(text string) (string, error) {
	if !strings.Contains(text, "{{") {
		return text, nil
	}
	return c.engine.short("an expanded value", text, TemplateInfo{StartDelimiter: "{{", EndDelimiter: "}}"}, c)
}

// ParamCompose joins a param's lists, or merges its maps, from every place that sets it.
func (c *Context) ParamCompose(name string) (Value, error) {
	composed, err := c.Param(name)
	var list []Value
	merged := Params{}
	for _, params := range c.sources {
		switch v := params[name].(type) {
		case []Value:
			list = append(list, v...)
		case Params:
			lower := maps.Clone(v)
			maps.Copy(lower, merged)
			merged = lower
		}
	}
	switch composed.(type) {
	case []Value:
		return c.copyOf(list)
	case Params:
		return c.copyOf(merged)
	}
	return composed, err
}

// ComposeParam is ParamCompose.
func (c *Context) ComposeParam(name string) (Value, error) { return c.ParamCompose(name) }

// ParamComposeExpand is ParamCompose and then ObjectExpand.
func (c *Context) ParamComposeExpand(name string) (Value, error) {
	v, err := c.ParamCompose(name)
	if err != nil {
		return nil, err
	}
	return c.ObjectExpand(v)
}

func mapStrings(v Value, change func(string) (string, error)) (_ Value, err error) {
	switch v := v.(type) {
	case string:
		return change(v)
	case []Value:
		list := make([]Value, len(v))
		for i := 0; i < len(v) && err == nil; i++ {
			list[i], err = mapStrings(v[i], change)
		}
		return list, err
	case Params:
		object := Params{}
		for _, key := range slices.Sorted(maps.Keys(v)) {
			if object[key], err = mapStrings(v[key], change); err != nil {
				break
			}
		}
		return object, err
	}
	return v, nil
}
