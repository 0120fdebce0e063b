package inspect

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/bzimage"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/tree"
)

// kernelSection holds the kernel in a unified kernel image.
const kernelSection = ".linux"

// A launch is a kernel with all that a loader gives it.
type launch struct {
	name string
	// place is the same for all entries that start the same file.
	place   string
	kernel  tree.Content
	options string
	// added is what the loader puts ahead of the options.
	added   string
	initrds []initrdFile
}

func isUKI(program *pe.File) bool { return program.Section(kernelSection) != nil }

// isKernel reports whether a file is surely Linux.
func isKernel(c tree.Content) bool {
	_, known := bzimage.CommandLineLimit(c)
	return known
}

var profileOption = regexp.MustCompile(`^@(\d{1,9})(?:\s+|$)`)

// checkUKI does as systemd's stub does, for a profile of a unified kernel image. Options that start with @1 choose one too.
func (r reporter) checkUKI(l launch, program *pe.File, profile int) {
	if match := profileOption.FindStringSubmatch(l.options); match != nil && profile == 0 {
		profile, _ = strconv.Atoi(match[1]) // it is all digits
		l.options = l.options[len(match[0]):]
	}
	profiles := program.Profiles()
	if profile >= len(profiles) {
		r.find(Error, "unknown-profile", "it starts profile %d of %s, whose last is %d", profile, l.name, len(profiles)-1)
		return
	}
	image := profiles[profile]
	l.kernel = image.Section(kernelSection)
	if l.kernel == nil {
		r.find(Error, "bad-program", "profile %d of %s has no kernel", profile, l.name)
		return
	}
	if isCutShort(l.kernel) {
		r.find(Error, "bad-program", "the kernel in %s cannot be started: %v", l.name, decode.ErrShort)
	}
	if first, second := image.Overlap(kernelSection, ".initrd", ".cmdline", ".osrel"); first != "" {
		r.find(Error, "bad-program", "the sections %s and %s of %s overlap in memory; give them other addresses, as ukify does",
			first, second, l.name)
	}

	// Under Secure Boot the stub keeps its own command line.
	own := strings.TrimSpace(image.Text(".cmdline"))
	if l.added+l.options == "" || r.opts.SecureBoot && own != "" {
		l.added, l.options = "", own
	}
	if c := image.Section(".initrd"); c != nil {
		l.initrds = []initrdFile{{name: ".initrd of " + l.name, place: fmt.Sprint(l.place, "@", profile), content: c}}
	}
	r.checkKernel(l)
}

// parameters are those of a kernel's command line. Of two with one name, the last counts.
type parameters map[string]string

func parametersOf(options string) parameters {
	p := parameters{}
	for _, word := range bls.Words(options) {
		if word == "--" { // the rest is for init
			break
		}
		name, value, _ := strings.Cut(word, "=")
		p[name] = value
	}
	return p
}

func (p parameters) has(name string) bool {
	_, has := p[name]
	return has
}

// checkKernel follows the boot from the kernel to the init on its root.
func (r reporter) checkKernel(l launch) {
	r.checkLength(l)
	params := parametersOf(l.options)
	first := r.readInitramfs(l.initrds)
	if params.has("initrd") && len(l.initrds) == 0 {
		r.skip("initramfs", "%s, which the kernel loads by itself", params["initrd"])
		first = &initramfs{unread: "the kernel loads its initramfs by itself"}
	}
	b := boot{reporter: r, params: params, initramfs: first}
	b.checkFirstInit()
	version, _ := bzimage.Version(l.kernel) // without it, modules of any version count
	b.checkModuleVersion(version)

	root := b.findRoot()
	if root == nil || !b.checkFilesystem(root) {
		return
	}
	r.skip("disk-driver", "whether the kernel has a driver for the machine's disk")
	b.checkDriver(root, version)
	b.checkInit(root)
}

// checkLength reports a command line that the kernel cuts.
func (r reporter) checkLength(l launch) {
	const shortestLimit = 255
	line := l.added + l.options
	if len(line) <= shortestLimit {
		return
	}
	limit, known := bzimage.CommandLineLimit(l.kernel)
	if !known {
		r.skip("command-line", "whether %s keeps all of its command line, as it does not say how long that may be", l.name)
		return
	}
	if len(line) <= limit {
		return
	}

	severity := Warning
	whole, kept := parametersOf(line), parametersOf(line[:limit])
	if whole["root"] != kept["root"] || whole["init"] != kept["init"] {
		severity = Error
	}
	size := fmt.Sprintf("%d bytes", len(line))
	if l.added != "" {
		size += fmt.Sprintf(", with the %d that the loader adds", len(l.added))
	}
	lost := line[strings.LastIndexByte(line[:limit+1], ' ')+1:]
	r.find(severity, "long-command-line", "its command line has %s, and the kernel keeps %d; it loses all from %.40q on", size, limit, lost)
}
