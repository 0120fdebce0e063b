package bootenv

import (
	"cmp"
	"net"
	"net/netip"
	"strconv"
)

// The ports of a real server. bootproof serves no HTTPS and no API.
const (
	FilePort       = 8091
	secureFilePort = 8090
	apiPort        = 8092
	dhcpPort       = 67
	tftpPort       = 69
	binlPort       = 4011
)

// Placeholder stands where a real server would put a token.
const Placeholder = "BOOTPROOF-PLACEHOLDER-TOKEN"

// A Server is what templates know of the provisioner.
type Server struct {
	Address netip.Addr
	// Hostname is in the URLs that have a name. Empty means Address.
	Hostname string
	// Token is what templates get for any token. Empty means Placeholder.
	Token string
	// Params come just before those of the profile Global.
	Params Params
	// Subnets override the loaders of BootEnvs. Templates do not see them.
	Subnets []Subnet
}

func (s Server) hostname() string { return cmp.Or(s.Hostname, s.Address.String()) }

func urlOf(scheme, host string, port int) string {
	return scheme + "://" + net.JoinHostPort(host, strconv.Itoa(port))
}

// ProvisionerAddress is the server's.
func (c *Context) ProvisionerAddress() string { return c.request.Server.Address.String() }

// ProvisionerURL is where the tree is.
func (c *Context) ProvisionerURL() string { return urlOf("http", c.ProvisionerAddress(), FilePort) }

// SecureProvisionerURL is where a real server has the tree by HTTPS.
func (c *Context) SecureProvisionerURL() string {
	return urlOf("https", c.ProvisionerAddress(), secureFilePort)
}

// ApiURL is where a real server has its API.
func (c *Context) ApiURL() string { return urlOf("https", c.ProvisionerAddress(), apiPort) }

// ProvisionerHostURL is ProvisionerURL with the server's name.
func (c *Context) ProvisionerHostURL() string {
	return urlOf("http", c.request.Server.hostname(), FilePort)
}

// SecureProvisionerHostURL is SecureProvisionerURL with the server's name.
func (c *Context) SecureProvisionerHostURL() string {
	return urlOf("https", c.request.Server.hostname(), secureFilePort)
}

// ApiHostURL is ApiURL with the server's name.
func (c *Context) ApiHostURL() string { return urlOf("https", c.request.Server.hostname(), apiPort) }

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

// Info is .Info. It describes a server that stands alone, and is the same on every host.
type Info struct {
	Id, LocalId, HaId            string
	Arch, Os, Version            string
	Address                      netip.Addr
	ServerHostname               string
	ApiPort                      int
	FilePort, SecureFilePort     int
	DhcpPort, TftpPort, BinlPort int
	ProvisionerEnabled           bool
	DhcpEnabled, TftpEnabled     bool

	// The rest is for what the server does not have.
	SecureProvisionerEnabled, BinlEnabled, Manager bool
	HaEnabled, HaIsActive                          bool
	HaVirtualAddress, HaStatus, HaActiveId         string
	Features, Errors                               []string
}

// HasFeature is false for all, as features are those of the API.
func (Info) HasFeature(string) bool { return false }

func (s Server) info() Info {
	const id = "bootproof"
	return Info{
		Id: id, LocalId: id, HaId: id,
		Arch: "amd64", Os: "linux",
		Version: "v4.8.0", // the release whose templates these are
		Address: s.Address, ServerHostname: s.hostname(),
		ApiPort: apiPort, FilePort: FilePort, SecureFilePort: secureFilePort,
		DhcpPort: dhcpPort, TftpPort: tftpPort, BinlPort: binlPort,
		ProvisionerEnabled: true, DhcpEnabled: true, TftpEnabled: true,
	}
}
