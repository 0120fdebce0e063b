package tarfile

import (
	"encoding/base64"
	"maps"
	"net/url"
	"slices"
	"strings"
)

// The keys of pax records that hold attributes.
const (
	schilyXattrPrefix     = "SCHILY.xattr."
	libarchiveXattrPrefix = "LIBARCHIVE.xattr."
	selinuxKey            = "RHT.security.selinux"
	accessACLKey          = "SCHILY.acl.access"
	defaultACLKey         = "SCHILY.acl.default"
	nfs4ACLKey            = "SCHILY.acl.ace"
	flagsKey              = "SCHILY.fflags"
)

// linuxNamespaces are the starts of the names that Linux has for xattrs.
var linuxNamespaces = []string{"user.", "trusted.", "security.", "system.", "btrfs.", "gnu."}

// gnuEscapes are those that GNU tar uses in the name of an xattr.
var gnuEscapes = strings.NewReplacer("%3D", "=", "%25", "%")

// A Loss is metadata of a member that has no place in a Linux filesystem, or cannot be read.
type Loss struct {
	// Kind is a phrase such as "an NFSv4 ACL", and Detail says which.
	Kind, Detail string
}

// Xattrs returns a member's extended attributes in any dialect, without the ACLs that it has as text.
func (h *Header) Xattrs() (xattrs map[string]string, lost []Loss) {
	for _, key := range slices.Sorted(maps.Keys(h.records)) {
		name, value, loss := h.xattr(key)
		isLinux := slices.ContainsFunc(linuxNamespaces, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
		switch {
		case loss != Loss{}:
			lost = append(lost, loss)
		case name == "":
		case !isLinux:
			lost = append(lost, Loss{"an xattr of another system", name})
		case xattrs == nil:
			xattrs = map[string]string{name: value}
		default:
			xattrs[name] = value // SCHILY's keys sort last, and so win
		}
	}
	return xattrs, lost
}

// xattr returns the attribute that a record holds, if any.
func (h *Header) xattr(key string) (name, value string, loss Loss) {
	value = h.records[key]
	if escaped, ok := strings.CutPrefix(key, libarchiveXattrPrefix); ok {
		data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(value, "="))
		if err != nil {
			return "", "", Loss{"an xattr that is not in base64", escaped}
		}
		return unescapeURL(escaped), string(data), Loss{}
	}
	if escaped, ok := strings.CutPrefix(key, schilyXattrPrefix); ok {
		// bsdtar writes both records, and escapes the name in both in its own way.
		if _, isBSD := h.records[libarchiveXattrPrefix+escaped]; isBSD {
			return unescapeURL(escaped), value, Loss{}
		}
		return gnuEscapes.Replace(escaped), value, Loss{}
	}
	switch {
	case value == "":
	case key == selinuxKey:
		return "security.selinux", value, Loss{}
	case key == nfs4ACLKey:
		return "", "", Loss{"an NFSv4 ACL", value}
	case key == flagsKey:
		return "", "", Loss{"a file flag", value}
	}
	return "", "", Loss{}
}

func unescapeURL(text string) string {
	plain, err := url.PathUnescape(text)
	if err != nil {
		return text
	}
	return plain
}
