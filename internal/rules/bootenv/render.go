package bootenv

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"path"
	"slices"
	"strings"
	"time"
)

// A Machine is one that the server knows.
type Machine struct {
	Name, UUID, Arch string
	Address          netip.Addr
	MAC              net.HardwareAddr
	Profiles         []string
	Params           Params
}

// A Request is all that rendering depends on.
type Request struct {
	*Library
	Server Server
	Env    *BootEnv
	// Machine is nil for one that the server does not know.
	Machine *Machine
	// InMedia reports whether a file of the Env's ISO is served. Nil means that none is.
	InMedia func(name string) bool
}

// A File is a part of the served tree. Its paths are absolute and clean.
type File struct {
	Path string
	// Link, unless empty, is the path of the file that it stands for.
	Contents, Link string
	// Origin names the template.
	Origin string
}

func (r Request) check() error {
	switch {
	case r.Machine == nil && !r.Env.OnlyUnknown:
		return errors.New("it is not OnlyUnknown, so only a known machine can have it")
	case r.Machine == nil:
	case r.Env.OnlyUnknown:
		return errors.New("it is OnlyUnknown, so no known machine can have it")
	default:
		if _, ok := r.Env.For(r.Machine.Arch); !ok {
			return fmt.Errorf("it does not support %s", r.Machine.Arch)
		}
	}
	return r.Env.Check()
}

func (r Request) blame(err error) error {
	var errs []error
	for _, err := range flatten(err) {
		errs = append(errs, fmt.Errorf("bootenv %q: %w", r.Env.Name, err))
	}
	return errors.Join(errs...)
}

func flatten(err error) (all []error) {
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok && err != nil {
		return []error{err}
	} else if ok {
		for _, err := range joined.Unwrap() {
			all = append(all, flatten(err)...)
		}
	}
	return all
}

// Render returns the files of all templates, or the errors of all.
func (r Request) Render() ([]File, error) {
	c, err := r.newContext()
	if err != nil {
		return nil, r.blame(err)
	}
	for _, name := range r.Env.RequiredParams {
		if !c.ParamExists(name) {
			err = errors.Join(err, fmt.Errorf("the required param %q is not set", name))
		}
	}
	if err != nil {
		return nil, r.blame(err) // the templates would say the same again
	}
	var files []File
	if late := c.engine.budget.within(time.After(maxTime), func() { files, err = c.renderAll() }); late != nil {
		return nil, r.blame(late)
	}
	return files, r.blame(errors.Join(err, CheckOverlap(files)))
}

func (c *Context) renderAll() (files []File, err error) {
	said := map[string]bool{} // many templates fail in one that they share
	for _, t := range c.request.Env.Templates {
		c.engine.budget.running.Store(t.Name)
		f, failure := c.render(t)
		if failure == nil {
			files = append(files, f)
			continue
		}
		if !said[failure.Error()] {
			said[failure.Error()] = true
			err = errors.Join(err, fmt.Errorf("template %q: %w", t.Name, failure))
		}
		if c.engine.budget.check() != nil {
			break // the rest would fail through no fault of their own
		}
	}
	return files, err
}

func (c *Context) render(t TemplateInfo) (f File, err error) {
	f.Origin = fmt.Sprintf("template %q of bootenv %q", t.Name, c.request.Env.Name)
	if f.Path, err = c.renderPath("its path", t.Path, t); err != nil {
		return f, err
	}
	if c.path = f.Path; t.ID+t.Contents == "" {
		f.Link, err = c.renderPath("its link", t.Link, t)
	} else {
		f.Contents, err = c.engine.contents(t, c)
	}
	return f, err
}

func (c *Context) renderPath(what, text string, t TemplateInfo) (string, error) {
	p, err := c.engine.short(what, text, t, c)
	switch clean := path.Join("/", p); {
	case err != nil:
		return "", err
	case Leaves(p):
		return "", fmt.Errorf("%s %q leaves the tree", what, p)
	case clean == "/" || strings.ContainsFunc(p, func(r rune) bool { return r < ' ' }):
		return "", fmt.Errorf("%s %q names no file", what, p)
	default:
		return clean, nil
	}
}

// CheckOverlap reports files that have the same path, or of which one would have to be the other's folder.
func CheckOverlap(files []File) error {
	var errs []error
	byPath := map[string]File{}
	for _, f := range files {
		if other, taken := byPath[f.Path]; taken {
			errs = append(errs, fmt.Errorf("%s and %s overlap: both have the path %s", other.Origin, f.Origin, f.Path))
		}
		byPath[f.Path] = f
	}
	for _, p := range slices.Sorted(maps.Keys(byPath)) {
		for dir := path.Dir(p); dir != "/"; dir = path.Dir(dir) {
			if other, taken := byPath[dir]; taken {
				errs = append(errs, fmt.Errorf("%s and %s overlap: %s is a file, and the folder of %s", other.Origin, byPath[p].Origin, dir, p))
			}
		}
	}
	return errors.Join(errs...)
}

// BootParams returns the kernel command line for an architecture.
func (r Request) BootParams(arch string) (string, error) {
	c, err := r.newContext()
	if err != nil {
		return "", r.blame(err)
	}
	var line string
	if late := c.engine.budget.within(time.After(maxTime), func() { line, err = c.BootParamsFor(arch) }); late != nil {
		return "", r.blame(late)
	}
	return line, r.blame(err)
}
