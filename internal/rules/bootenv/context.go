package bootenv

import (
	"fmt"
	"net"
	"net/url"
	"path"
	"strings"
)

// A Context is the dot of a template. Its exported names, and those of what it holds, are Digital Rebar's.
type Context struct {
	// Machine is nil for one that is not known.
	Machine *MachineContext
	Env     EnvContext
	Info    Info
	// Task, Stage and WorkOrder are nil, and CurrentJob is empty, as on a real server when it renders a BootEnv.
	Task, Stage, WorkOrder *job
	CurrentJob             string

	request Request
	engine  *engine
	sources []Params
	path    string // of the file that is being rendered
}

// A job stands for what only a running workflow has.
type job struct{}

// A record has the fields that a real server gives each of its objects.
type record struct {
	Available, Validated, ReadOnly bool
	Errors                         []string
	Bundle, Endpoint               string
}

var validRecord = record{Available: true, Validated: true}

func (r Request) newContext() (c *Context, err error) {
	if err := r.check(); err != nil {
		return nil, err
	}
	if r.Machine != nil {
		own := *r.Machine
		own.Params = clone(own.Params).(Params) // a template can change them
		r.Machine = &own
	}
	c = &Context{request: r, Info: r.Server.info()}
	c.Env = EnvContext{BootEnv: r.Env, record: validRecord, context: c, arch: "amd64"}
	seed := r.Env.Name
	if m := r.Machine; m != nil {
		c.Machine = &MachineContext{
			Machine: m, record: validRecord, context: c,
			BootEnv: r.Env.Name, OS: r.Env.OS.Name, Stage: "none", CurrentTask: -1, Runnable: true,
			Secret: Placeholder, Pool: "default", PoolStatus: "Free",
		}
		c.Env.arch, seed = m.Arch, m.UUID
	}
	c.engine = newEngine(r, seed)
	c.sources, err = r.sources(r.Machine, r.Server.Params)
	return c, err
}

// BootParams is that of Env.
func (c *Context) BootParams() (string, error) { return c.Env.BootParams() }

// BootParamsFor is that of Env.
func (c *Context) BootParamsFor(arch string) (string, error) { return c.Env.BootParamsFor(arch) }

// CallTemplate includes a template whose name is computed.
func (c *Context) CallTemplate(name string, data Value) (string, error) {
	return c.engine.call(name, data)
}

// ParseURL returns a part of a URL.
func (c *Context) ParseURL(part, text string) (string, error) {
	u, err := url.Parse(text)
	if err != nil {
		return "", err
	}
	value, ok := map[string]string{"scheme": u.Scheme, "host": u.Host, "path": u.Path}[part]
	if !ok {
		return "", fmt.Errorf("want scheme, host or path, not %q", part)
	}
	return value, nil
}

// ParseUrl is ParseURL.
func (c *Context) ParseUrl(part, text string) (string, error) { return c.ParseURL(part, text) }

// NetmaskToCIDR returns how many bits a mask like 255.255.255.0 has.
func (c *Context) NetmaskToCIDR(mask string) (string, error) {
	ones, bits := net.IPMask(net.ParseIP(mask).To4()).Size()
	if bits == 0 {
		return "", fmt.Errorf("%q is not a netmask", mask)
	}
	return fmt.Sprint(ones), nil
}

// A MachineContext is .Machine. It has no workflow.
type MachineContext struct {
	*Machine
	record
	BootEnv, OS, Description string
	Meta                     map[string]string
	Secret                   string
	Locked, Partial          bool
	Pool, PoolStatus         string
	PoolAllocated            bool

	Workflow, Stage, Context, CurrentJob string
	Tasks                                []string
	CurrentTask, RetryTaskAttempt        int
	Runnable, WorkflowComplete           bool

	context *Context
}

// Uuid is UUID.
func (m *MachineContext) Uuid() string { return m.UUID }

// Key is UUID.
func (m *MachineContext) Key() string { return m.UUID }

// ShortName is Name up to its first dot.
func (m *MachineContext) ShortName() string { return strings.Split(m.Name, ".")[0] }

// HexAddress is Address as pxelinux spells it.
func (m *MachineContext) HexAddress() string { return fmt.Sprintf("%X", m.Address.AsSlice()) }

// Path is the machine's folder in the tree.
func (m *MachineContext) Path() string { return "machines/" + m.UUID }

// Url is that of Path.
func (m *MachineContext) Url() string { return m.context.ProvisionerURL() + "/" + m.Path() }

// HardwareAddrs has the one MAC.
func (m *MachineContext) HardwareAddrs() []string { return []string{m.MAC.String()} }

// MacAddr is the MAC as a loader spells it.
func (m *MachineContext) MacAddr(loader ...string) string {
	if len(loader) > 0 && loader[0] == "pxelinux" {
		return "01-" + strings.ReplaceAll(m.MAC.String(), ":", "-")
	}
	return m.MAC.String()
}

// An EnvContext is .Env. What takes no architecture is for the machine's.
type EnvContext struct {
	*BootEnv
	record
	context *Context
	arch    string
}

// Kernel is a path in the ISO.
func (e EnvContext) Kernel() string { return e.KernelFor(e.arch) }

// KernelFor is Kernel for an architecture.
func (e EnvContext) KernelFor(arch string) string {
	info, _ := e.For(arch)
	return info.Kernel
}

// Initrds are paths in the ISO.
func (e EnvContext) Initrds() []string { return e.InitrdsFor(e.arch) }

// InitrdsFor is Initrds for an architecture.
func (e EnvContext) InitrdsFor(arch string) []string {
	info, _ := e.For(arch)
	return info.Initrds
}

// IsoFor is the name of the ISO for an architecture.
func (e EnvContext) IsoFor(arch string) string {
	info, _ := e.For(arch)
	return info.IsoFile
}

// IsoUrlFor is where that ISO can be downloaded.
func (e EnvContext) IsoUrlFor(arch string) string {
	info, _ := e.For(arch)
	return info.IsoURL
}

// ShaFor is that ISO's SHA-256.
func (e EnvContext) ShaFor(arch string) string {
	info, _ := e.For(arch)
	return info.Sha256
}

// PathFor is where a file of the ISO is, by "tftp" or "http".
func (e EnvContext) PathFor(protocol, file string) (string, error) {
	return e.PathForArch(protocol, file, e.arch)
}

// PathForArch is PathFor for an architecture.
func (e EnvContext) PathForArch(protocol, file, arch string) (string, error) {
	p := path.Join(e.Dir(arch), file)
	if err := e.context.engine.budget.addMade(len(p)); err != nil {
		return "", err
	}
	switch protocol {
	case "tftp":
		return p[1:], nil
	case "http":
		return e.context.ProvisionerURL() + p, nil
	}
	return "", fmt.Errorf("want tftp or http, not %q", protocol)
}

// JoinInitrds is PathFor each of Initrds.
func (e EnvContext) JoinInitrds(protocol string) (string, error) {
	return e.JoinInitrdsFor(protocol, e.arch)
}

// JoinInitrdsFor is JoinInitrds for an architecture. pxelinux takes only commas between them, and other loaders only spaces.
func (e EnvContext) JoinInitrdsFor(protocol, arch string) (_ string, err error) {
	paths := make([]string, len(e.InitrdsFor(arch)))
	for i, file := range e.InitrdsFor(arch) {
		if paths[i], err = e.PathForArch(protocol, file, arch); err != nil {
			return "", err
		}
	}
	if strings.Contains(e.context.path, "/pxelinux.cfg/") {
		return strings.Join(paths, ","), nil
	}
	return strings.Join(paths, " "), nil
}

// BootParams is the kernel command line.
func (e EnvContext) BootParams() (string, error) { return e.BootParamsFor(e.arch) }

// BootParamsFor is BootParams for an architecture. Under iPXE, the kernel has to be told its initrd's name.
func (e EnvContext) BootParamsFor(arch string) (string, error) {
	info, _ := e.For(arch)
	line, err := e.context.engine.short("BootParams", info.BootParams, TemplateInfo{}, e.context)
	if strings.HasSuffix(e.context.path, ".ipxe") && len(info.Initrds) > 0 {
		line = "initrd=" + path.Base(info.Initrds[0]) + " " + line
	}
	return line, err
}
