package tarfile

import (
	"archive/tar"
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// recordSize is what tar pads an archive to.
const recordSize = 20 * blockSize

var (
	typeFlags = map[tree.Kind]byte{
		tree.File: flagFile, tree.Dir: flagDir, tree.Symlink: flagSymlink,
		tree.CharDevice: flagCharDevice, tree.BlockDevice: flagBlockDevice, tree.FIFO: flagFIFO,
	}
	// toGNUEscapes is the inverse of gnuEscapes.
	toGNUEscapes = strings.NewReplacer("=", "%3D", "%", "%25")

	aclKeys     = map[string]string{accessACLXattr: accessACLKey, defaultACLXattr: defaultACLKey}
	aclTagNames = map[aclTag]string{
		tagOwner: "user", tagUser: "user", tagOwningGroup: "group", tagGroup: "group", tagMask: "mask", tagOther: "other",
	}
)

// Plan lays out a pax archive whose names start with "./". Owners are numbers, and holes are stored as zeros.
// The time is given to every member.
func Plan(t *tree.Tree, epoch time.Time) (*layout.Image, error) {
	members, end := layout.New(1<<62), int64(0)
	firstNames := map[*tree.Node]string{}
	for name, n := range t.All() {
		h := headerOf("."+name, n, epoch)
		if first, isLink := firstNames[n]; isLink {
			h.Typeflag, h.Linkname, h.Size = flagHardLink, first, 0
		} else {
			firstNames[n] = h.Name
		}
		var raw bytes.Buffer
		if err := tar.NewWriter(&raw).WriteHeader(h); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		members.Put(end, raw.Bytes())
		end += int64(raw.Len())
		if h.Size == 0 {
			continue
		}
		content, err := layout.Of(n.Content)
		if err != nil {
			return nil, err
		}
		members.Copy(end, content, tree.Whole(content))
		end += bytesize.RoundUp(h.Size, blockSize)
	}
	const endMarker = 2 * blockSize
	archive := layout.New(bytesize.RoundUp(end+endMarker, recordSize))
	archive.Copy(0, members, tree.Range{Length: end})
	return archive, nil
}

func headerOf(name string, n *tree.Node, epoch time.Time) *tar.Header {
	h := &tar.Header{
		Format: tar.FormatPAX, Typeflag: typeFlags[n.Kind], Name: name, Linkname: n.Target,
		Mode: int64(n.Perm), Uid: int(n.UID), Gid: int(n.GID), ModTime: time.Unix(n.Mtime(epoch.Unix()), 0),
		Devmajor: int64(n.Major), Devminor: int64(n.Minor), PAXRecords: map[string]string{},
	}
	if n.Kind == tree.Dir {
		h.Name = strings.TrimSuffix(name, "/") + "/"
	}
	if n.Kind == tree.File {
		h.Size = n.Content.Size()
	}
	for xattr, value := range n.Xattrs {
		h.PAXRecords[schilyXattrPrefix+toGNUEscapes.Replace(xattr)] = value
		// Container tools take an ACL from its xattr, and tar --acls from its text.
		if key, isACL := aclKeys[xattr]; isACL {
			h.PAXRecords[key] = aclText(value)
		}
	}
	return h
}

// aclText returns the text of an ACL that is given as getxattr does.
func aclText(xattr string) string {
	const headerSize, entrySize = 4, 8
	var entries []string
	for entry := range slices.Chunk([]byte(xattr[min(headerSize, len(xattr)):]), entrySize) {
		if len(entry) < entrySize {
			break
		}
		tag, id := aclTag(binary.LittleEndian.Uint16(entry)), ""
		if tag == tagUser || tag == tagGroup {
			id = fmt.Sprint(binary.LittleEndian.Uint32(entry[4:]))
		}
		permissions := []byte("rwx")
		for i := range permissions {
			if entry[2]&(4>>i) == 0 {
				permissions[i] = '-'
			}
		}
		entries = append(entries, fmt.Sprintf("%s:%s:%s", aclTagNames[tag], id, permissions))
	}
	return strings.Join(entries, ",")
}
