package accounts

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/tree"
)

// An Identity is who owns a file, or runs a command.
type Identity struct {
	UID, GID uint32
	// Name and Home are empty for a number that /etc/passwd does not have.
	Name, Home string
	// Groups are the others that have the user as a member.
	Groups []uint32
}

// rootRow stands in for a line that a tree lacks. It suits both passwd and group.
var rootRow = row{"root", "x", "0", "0", "root", "/root", "/bin/sh"}

// Lookup finds "user" or "user:group", each a name or a number. Without a group, it is the user's own.
func Lookup(t *tree.Tree, owner string) (id Identity, err error) {
	users, err := readTable(t, passwdPath)
	if err != nil {
		return id, err
	}
	groups, err := readTable(t, groupPath)
	if err != nil {
		return id, err
	}
	userName, groupName, hasGroup := strings.Cut(owner, ":")

	var user row
	if id.UID, user, err = users.resolve("user", userName); err != nil {
		return id, err
	}
	id.Name, id.Home = user.field(nameField), user.field(homeField)
	for _, group := range groups.rows {
		if gid, ok := group.number(idField); ok && slices.Contains(group.members(), id.Name) {
			id.Groups = append(id.Groups, gid)
		}
	}
	if hasGroup {
		id.GID, _, err = groups.resolve("group", groupName)
		return id, err
	}
	var known bool
	if id.GID, known = user.number(primaryGroupField); !known {
		return id, fmt.Errorf(`the tree's %s gives user %s no group; name one, as in "%[2]s:%[2]s"`, passwdPath, userName)
	}
	return id, nil
}

// resolve returns the id for a name or a number, and its row. A number need not have one.
func (t *table) resolve(kind, name string) (uint32, row, error) {
	id, isNumber := parseID(name)
	found := t.byName(name)
	if isNumber {
		found = t.byID(id)
	}
	if found == nil && (name == "root" || name == "0") {
		found = rootRow
	}
	if isNumber {
		return id, found, nil
	}
	id, ok := found.number(idField)
	if !ok {
		return 0, nil, t.lacks(kind, name)
	}
	return id, found, nil
}
