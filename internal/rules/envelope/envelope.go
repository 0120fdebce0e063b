// Package envelope is vmette's contract between a host and a guest's first
// process: one value, written to a file that a POSIX shell can source.
//
// It is compiled into that process, so it keeps to a small part of the standard library.
package envelope

import (
	"errors"
	"slices"
	"strconv"
	"strings"
)

// Where the envelope is, and what points to it.
const (
	ControlTag = "ctl"
	RootTag    = "rootfs"
	FileName   = "boot.env"
	KernelWord = "vmette.boot=" + ControlTag
)

// Version is that of the contract. A guest refuses any other.
const Version = "1"

// DefaultPort is the GuestPort that vmette uses.
const DefaultPort = 1025

// Params is all that a host tells a guest.
type Params struct {
	Root Root
	// Scratch is the name under /dev of the disk that takes the root's changes. Empty means memory.
	Scratch string
	// Shares are mounted at /mnt/TAG. ReadOnlyShares are among them, and are bootproof's addition.
	Shares, ReadOnlyShares []string
	// Exec is shell text. Empty means an interactive shell.
	Exec string
	// Env is applied in order, so a later value wins.
	Env        []Variable
	SwitchRoot bool
	Net        bool
	// Capture keeps the command's output off the kernel's console.
	Capture  bool
	Strategy Strategy
	// Display is only for Agent, and GuestPort only for Snapshot.
	Display   Display
	GuestPort uint32
}

// A Root is a shared folder, or else a block image on /dev/vda.
type Root struct {
	// Filesystem is that of a block image, and empty for a folder.
	Filesystem string
	// ReadOnly is for a folder whose overlay takes no writes.
	ReadOnly bool
}

// Strategy is how a guest runs its workload.
type Strategy string

// The strategies.
const (
	OneShot  Strategy = "oneshot"  // boot, run the command, end
	Snapshot Strategy = "snapshot" // boot once, and resume a copy for each command
	Agent    Strategy = "agent"    // keep a desktop up
)

// A Display is a size in pixels.
type Display struct{ Width, Height int }

func (d Display) String() string { return strconv.Itoa(d.Width) + "x" + strconv.Itoa(d.Height) }

// ParseDisplay reads a size like 1280x800.
func ParseDisplay(s string) (d Display, err error) {
	const largest = 8192
	width, height, _ := strings.Cut(strings.ToLower(s), "x")
	d.Width, _ = strconv.Atoi(width) // a failure gives a number out of range
	d.Height, _ = strconv.Atoi(height)
	if min(d.Width, d.Height) < 1 || max(d.Width, d.Height) > largest {
		err = errors.New(strconv.Quote(s) + ` is not a size like "1280x800", of at most 8192 each way`)
	}
	return d, err
}

// A Variable is part of an environment.
type Variable struct{ Name, Value string }

// Check refuses what a shell could not export.
func (v Variable) Check() error {
	if !isWord(v.Name, "_") || v.Name[0] <= '9' {
		return errors.New(strconv.Quote(v.Name) + " cannot name a variable: use letters, digits and _, and no digit first")
	}
	return checkText("the value of "+v.Name, v.Value)
}

func checkText(what, text string) error {
	if strings.Contains(text, "\x00") {
		return errors.New(what + " has a NUL byte, which no program can be given")
	}
	return nil
}

// CheckTag refuses what cannot name a share.
func CheckTag(tag string) error {
	const longest = 31 // for QEMU's 9p device
	switch {
	case tag == ControlTag || tag == RootTag:
		return errors.New("the tag " + strconv.Quote(tag) + " is the guest's own; choose another")
	case !isWord(tag, "_-.") || len(tag) > longest || !isWord(tag[:1], ""):
		return errors.New(strconv.Quote(tag) + " cannot name a share: use up to 31 letters, digits and _ . -, starting with a letter or digit")
	}
	return nil
}

// isWord reports whether s is made of letters, digits and the others.
func isWord(s, others string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune(others, r)
	})
}

// Check refuses what the envelope could not carry.
func (p *Params) Check() error {
	errs := []error{checkText("the command", p.Exec)}
	for i, tag := range p.Shares {
		if errs = append(errs, CheckTag(tag)); slices.Contains(p.Shares[:i], tag) {
			errs = append(errs, errors.New("two shares have the tag "+strconv.Quote(tag)))
		}
	}
	for _, tag := range p.ReadOnlyShares {
		if !slices.Contains(p.Shares, tag) {
			errs = append(errs, errors.New("there is no share "+strconv.Quote(tag)))
		}
	}
	for _, v := range p.Env {
		errs = append(errs, v.Check())
	}
	for _, name := range []string{p.Root.Filesystem, p.Scratch} {
		if name != "" && !isWord(name, "") {
			errs = append(errs, errors.New(strconv.Quote(name)+" names no filesystem or disk"))
		}
	}
	switch p.Strategy {
	case OneShot, Snapshot:
	case Agent:
		_, err := ParseDisplay(p.Display.String())
		errs = append(errs, err)
	default:
		errs = append(errs, errors.New("there is no strategy "+strconv.Quote(string(p.Strategy))))
	}
	return errors.Join(errs...)
}

// Disk returns the name that Linux gives the virtio disk which is attached after so many others, up to 25.
func Disk(before int) string { return "vd" + string(rune('a'+before)) }
