package product

import (
	"fmt"
	"path"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/rules/bls"
)

// A Mode is what a boot is for.
type Mode string

// The modes. The first three are in the order of an installed system's menu.
const (
	Normal   Mode = "normal"
	Fallback Mode = "previous"
	Recovery Mode = "recovery"
	Install  Mode = "install"
)

// A Boot is what a kernel command line tells the first process.
type Boot struct {
	Mode       Mode
	Partitions Partitions
}

// ParseBoot undoes Cmdline.
func (r *Release) ParseBoot(cmdline string) Boot {
	b := Boot{Partitions: Partitions{}}
	for _, word := range bls.Words(cmdline) {
		setting, ours := strings.CutPrefix(word, r.ID()+".")
		if key, value, _ := strings.Cut(setting, "="); ours && key == "mode" {
			b.Mode = Mode(value)
		} else if ours {
			b.Partitions[Role(key)] = value
		}
	}
	return b
}

// Cmdline has a panic restart the machine, so that it counts as a failed boot.
func (r *Release) Cmdline(b Boot) string {
	words := []string{r.ID() + ".mode=" + string(b.Mode)}
	for _, role := range Roles {
		if id := b.Partitions[role]; id != "" {
			words = append(words, r.ID()+"."+string(role)+"="+id)
		}
	}
	if b.Mode == Normal || b.Mode == Fallback {
		words = append(words, "panic=3")
	}
	return strings.TrimSpace(strings.Join(words, " ") + " " + r.Options)
}

// Title is that of a mode's entry.
func (r *Release) Title(m Mode) string {
	if m == Normal {
		return r.Name
	}
	return fmt.Sprintf("%s (%s)", r.Name, m)
}

// EntryID is that of a mode's entry.
func (r *Release) EntryID(m Mode) string { return r.ID() + "-" + string(m) }

// KernelDir is the folder of a partition with a mode's kernel and initrd. Recovery has a copy of its own, which no update touches.
func (r *Release) KernelDir(on Role, m Mode) string {
	if m == Normal || m == Fallback {
		return path.Join(r.OwnDir(on), Dir(r.Version))
	}
	return path.Join(r.OwnDir(on), string(m))
}

// Entry returns the entry that boots this release in a mode, with all its tries left.
func (r *Release) Entry(b Boot) *bls.Entry {
	tries, dir := 0, r.KernelDir(b.Partitions.BootRole(), b.Mode)
	if b.Mode == Normal || b.Mode == Fallback {
		tries = r.Tries
	}
	// The modes' names happen to sort as they must.
	return &bls.Entry{
		File: bls.FileFor(r.EntryID(b.Mode), tries, false), Title: r.Title(b.Mode), Version: r.Version, SortKey: r.EntryID(b.Mode),
		Linux: path.Join(dir, path.Base(Kernel)), Initrds: []string{path.Join(dir, path.Base(Initrd))}, Options: r.Cmdline(b),
	}
}

// DefaultPattern chooses the first of the product's entries. Those whose tries are used up come last.
func (r *Release) DefaultPattern() string { return r.ID() + "-*" }

// LoaderConf is for an ESP that has none.
func (r *Release) LoaderConf() string {
	return bls.LoaderConf(r.DefaultPattern(), time.Duration(r.MenuSeconds)*time.Second)
}
