package bootenv

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"path"
	"strings"
)

// A Context is the dot of a template. Its exported names, and those of what it holds, are Digital Rebar's.
type Context struct {
	// Machine is nil for one that is not known.
	Machine *MachineContext
	Env     EnvContext

	request Request
	engine  *engine
	sources []Params
	path    string // of the file that is being rendered
}

func (r Request) newContext() (c *Context, err error) {
	if err := r.check(); err != nil {
		return nil, err
	}
	c = &Context{request: r}
	c.Env = EnvContext{BootEnv: r.Env, context: c, arch: "amd64"}
	seed := r.Env.Name
	if m := r.Machine; m != nil {
		c.Machine = &MachineContext{Machine: m, BootEnv: r.Env.Name, OS: r.Env.OS.Name, Stage: "none", CurrentTask: -1, context: c}
		c.Env.arch, seed = m.Arch, m.UUID
	}
	c.engine = newEngine(r, seed)
	c.sources, err = r.sources(r.Machine, r.Server.Params)
	return c, err
}

// ProvisionerAddress is the server's.
func (c *Context) ProvisionerAddress() string { return c.request.Server.Address.String() }

// ProvisionerURL is where the tree is.
func (c *Context) ProvisionerURL() string {
	return "http://" + netip.AddrPortFrom(c.request.Server.Address, FilePort).String()
}

// ApiURL is where a real server has its API.
func (c *Context) ApiURL() string {
	return "https://" + netip.AddrPortFrom(c.request.Server.Address, apiPort).String()
}

// SecureProvisionerURL is where a real server has the tree by HTTPS.
func (c *Context) SecureProvisionerURL() string { return c.ApiURL() }

// GenerateToken gives the server's one token.
func (c *Context) GenerateToken() string { return cmp.Or(c.request.Server.Token, Placeholder) }

// GenerateProfileToken does too.
func (c *Context) GenerateProfileToken(string, int) string { return c.GenerateToken() }

// GenerateInfiniteToken does only for a known machine.
func (c *Context) GenerateInfiniteToken() string {
	if c.Machine == nil {
		return ""
	}
	return c.GenerateToken()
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
	BootEnv, OS, Stage, Workflow, CurrentJob, Description string
	Tasks                                                 []string
	CurrentTask                                           int
	Meta                                                  map[string]string

	context *Context
}

// Uuid is UUID.
func (m *MachineContext) Uuid() string { return m.UUID }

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

// PathFor is where a file of the ISO is, by "tftp" or "http".
func (e EnvContext) PathFor(protocol, file string) (string, error) {
	return e.PathForArch(protocol, file, e.arch)
}

// PathForArch is PathFor for an architecture.
func (e EnvContext) PathForArch(protocol, file, arch string) (string, error) {
	switch p := path.Join(e.Dir(arch), file); protocol {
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
