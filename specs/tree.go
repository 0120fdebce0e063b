package specs

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/zclconf/go-cty/cty"
)

// A Tree is a recipe for a file tree. Its steps apply in order, and later ones win.
type Tree struct {
	Block
	Steps []*Step
	// Generated, unless nil, takes the place of steps.
	Generated *Generated
}

// StepKind is what a step does. It is the step's block type.
type StepKind string

// The kinds of step.
const (
	StepUnpack    StepKind = "unpack"
	StepCopy      StepKind = "copy"
	StepProgram   StepKind = "program"
	StepFile      StepKind = "file"
	StepDirectory StepKind = "directory"
	StepSymlink   StepKind = "symlink"
	StepHardlink  StepKind = "hardlink"
	StepDevice    StepKind = "device"
	StepRemove    StepKind = "remove"
	StepInstall   StepKind = "install"
	StepRun       StepKind = "run"
	StepUser      StepKind = "user"
	StepGroup     StepKind = "group"
	StepModules   StepKind = "modules"
)

// A Step changes a tree. Most change one path, which is their Name.
type Step struct {
	Block
	Kind StepKind

	// From is what unpack, copy and program read. A copy may have FromTree instead.
	From     Input
	FromTree *Tree
	// Package is what unpack reads in place of From. It comes from Repositories, else the image's, else the host's distribution.
	Package      string
	Repositories []*Repository
	// Tag chooses among the images of a saved container.
	Tag string
	// Subpath, unless empty, is the part of an archive or of another tree that is taken.
	Subpath string
	// Keep is what a copy takes from the host beside the content. An unpack can have KeepMtimes.
	Keep    []Keep
	Content string // of a file
	Target  string // of a link
	Device  SpecialFile

	// Mode and Owner are nil unless they were given.
	Mode   *uint16
	Owner  *Owner
	Xattrs map[string]string
	// OwnerNames takes the place of Owner if that has a name in it, as "www-data" or "0:adm" do.
	OwnerNames string

	// Each of these is set in a step of its kind.
	Install *Install
	Run     *TreeCommand
	User    *User
	Group   *Group
	Modules *Modules
}

// Modules is a step that adds a kernel's modules, with the indexes that kmod reads.
type Modules struct {
	Kernel *Kernel
	// Names is nil for all of them.
	Names []string
}

// Keep is a kind of metadata on the host.
type Keep string

// What a copy can keep.
const (
	KeepModes  Keep = "modes"
	KeepOwners Keep = "owners"
	KeepXattrs Keep = "xattrs"
	KeepMtimes Keep = "mtimes"
)

// An Owner is a user and a group, by number.
type Owner struct{ UID, GID uint32 }

// DeviceType is a kind of special file.
type DeviceType string

// The special files.
const (
	CharDevice  DeviceType = "char"
	BlockDevice DeviceType = "block"
	FIFO        DeviceType = "fifo"
)

// A SpecialFile is a device or a FIFO, which has no numbers.
type SpecialFile struct {
	Type         DeviceType
	Major, Minor int
}

func declareTree(b *body) declaration {
	t := &Tree{Block: b.Block}
	return declaration{model: t, decode: func() {
		steps := slices.Concat(
			b.children(labelled, "unpack", "copy", "program", "file", "directory", "symlink", "hardlink", "device", "remove"),
			b.children(labelled, "user", "group"),
			b.children(unlabelled, "install", "run", "modules"),
		)
		slices.SortStableFunc(steps, func(x, y *body) int { return x.syntax.TypeRange.Start.Byte - y.syntax.TypeRange.Start.Byte })
		for _, step := range steps {
			step.read(func(step *body) { t.Steps = append(t.Steps, decodeStep(step)) })
		}
	}}
}

func decodeStep(b *body) *Step {
	s := &Step{Block: b.Block, Kind: StepKind(b.Type)}
	switch s.Kind {
	case StepInstall:
		s.Install = decodeInstall(b)
	case StepRun:
		s.Run = decodeTreeCommand(b)
	case StepUser:
		s.Name, s.User = decodeAccountName(b), decodeUser(b)
	case StepGroup:
		s.Name, s.Group = decodeAccountName(b), &Group{GID: optional(b, "gid", asID)}
	case StepModules:
		s.Modules = decodeModules(b)
	default:
		return decodePathStep(b)
	}
	return s
}

func decodeModules(b *body) *Modules {
	m := &Modules{Kernel: need(b, "kernel", refTo[*Kernel](b, "kernel"))}
	if b.has("names") {
		m.Names = append([]string{}, list(b, "names", asLine)...)
	}
	return m
}

func decodePathStep(b *body) *Step {
	s := &Step{Block: b.Block, Kind: StepKind(b.Type)}
	// A label cannot hold an expression, so path can stand in for it.
	s.Name = get(b, "path", asString, b.syntax.Labels[0])
	if b.syntax.Body.Attributes["for_each"] != nil && b.isNull("path") && s.Kind != StepUnpack && s.Kind != StepCopy {
		b.lacks("has for_each, so it needs a path that differs for each")
	}
	if s.Name == "" || slices.Contains(strings.Split(s.Name, "/"), "..") {
		b.fail("path", `%q must be a path from the image's root, without ".."`, s.Name)
	}
	s.Name = path.Clean("/" + s.Name)

	switch s.Kind {
	case StepUnpack:
		b.exactlyOne("from", "package")
		s.From = b.input("from", anArchive)
		s.Package, _ = lookup(b, "package", asPackage)
		s.Repositories = b.repositories("repository")
		b.onlyWith(b.has("package"), "package", "repository")
		s.Tag, _ = lookup(b, "tag", asLine)
		b.onlyWith(s.From.Reference == "", "a saved image; a reference holds its own tag", "tag")
		s.Subpath, _ = lookup(b, "subpath", asImagePath)
		s.Keep = list(b, "keep", oneOf(KeepMtimes))
		return s
	case StepHardlink:
		s.Target = need(b, "target", asString)
		return s
	case StepRemove:
		return s
	case StepCopy:
		if strings.HasPrefix(addressOf(b.value("from")), "tree.") {
			s.FromTree = need(b, "from", refTo[*Tree](b, "tree"))
			s.Subpath, _ = lookup(b, "subpath", asImagePath)
			return s
		}
		s.From = b.needInput("from", aFileOrFolder)
		s.Keep = list(b, "keep", oneOf(KeepModes, KeepOwners, KeepXattrs, KeepMtimes))
		b.onlyWith(b.failed("from"), "a tree; a path on the host can name its part itself", "subpath")
	case StepProgram:
		s.From.Path = need(b, "from", b.pathTo(aFile))
	case StepFile:
		s.Content = need(b, "content", asString)
	case StepSymlink:
		s.Target = need(b, "target", asString)
	case StepDevice:
		if s.Device.Type = get(b, "type", oneOf(CharDevice, BlockDevice, FIFO), CharDevice); s.Device.Type != FIFO {
			s.Device.Major, s.Device.Minor = need(b, "major", between(0, 1<<12-1)), need(b, "minor", between(0, 1<<20-1))
		}
	default:
	}
	if s.Kind != StepSymlink {
		s.Mode, _ = lookup(b, "mode", asMode)
	}
	if owner, ok := lookup(b, "owner", parsed(checkOwnerNames)); ok {
		s.Owner = ownerByNumber(owner)
		if s.Owner == nil {
			s.OwnerNames = owner
		}
	}
	s.Xattrs, _ = lookup(b, "xattrs", asXattrs)
	return s
}

func asMode(v cty.Value) (*uint16, error) {
	// HCL reads 0644 as a decimal number, so only a string says what was meant.
	if v.Type() == cty.String {
		if mode, err := strconv.ParseUint(v.AsString(), 8, 12); err == nil {
			return new(uint16(mode)), nil
		}
	}
	return nil, fmt.Errorf(`want octal digits in quotes, like "0644", not %s`, describe(v))
}

// ownerByNumber returns nil unless the text is two numbers.
func ownerByNumber(text string) *Owner {
	user, group, _ := strings.Cut(text, ":")
	uid, errUser := strconv.ParseUint(user, 10, 32)
	gid, errGroup := strconv.ParseUint(group, 10, 32)
	if errUser != nil || errGroup != nil {
		return nil
	}
	return &Owner{uint32(uid), uint32(gid)}
}

var asImagePath = parsed(func(name string) (string, error) {
	if name == "" || slices.Contains(strings.Split(name, "/"), "..") {
		return "", fmt.Errorf(`%q must be a path from the image's root, without ".."`, name)
	}
	return path.Clean("/" + name), nil
})

var packageName = regexp.MustCompile(`^[a-z0-9][a-z0-9+.-]+$`)

var xattrName = regexp.MustCompile(`^(user|trusted|security|system)\.[^\x00]+$`)

func asXattrs(v cty.Value) (map[string]string, error) {
	xattrs, err := mapOf(parsed(decodeBinary))(v)
	for _, name := range slices.Sorted(maps.Keys(xattrs)) {
		if !xattrName.MatchString(name) {
			return nil, fmt.Errorf("%q must be in the user, trusted, security or system namespace, like \"user.comment\"", name)
		}
	}
	return xattrs, err
}

// decodeBinary reads binary values as setfattr does.
func decodeBinary(text string) (string, error) {
	value, err := []byte(text), error(nil)
	if digits, ok := strings.CutPrefix(text, "0x"); ok {
		value, err = hex.DecodeString(digits)
	} else if digits, ok := strings.CutPrefix(text, "0s"); ok {
		value, err = base64.StdEncoding.DecodeString(digits)
	}
	if err != nil {
		return "", errors.New("a value that starts with 0x is hex, and with 0s base64")
	}
	return string(value), nil
}

var asPackage = parsed(func(name string) (string, error) {
	if !packageName.MatchString(name) {
		return "", fmt.Errorf("%q is not the name of a Debian package", name)
	}
	return name, nil
})
