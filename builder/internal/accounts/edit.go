package accounts

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

const (
	passwdPath  = "/etc/passwd"
	groupPath   = "/etc/group"
	shadowPath  = "/etc/shadow"
	gshadowPath = "/etc/gshadow"
)

// noPassword matches none, and unlike "!" does not lock the account against SSH keys.
const noPassword = "*"

// A database is a tree's four files, while a step changes them.
type database struct {
	tree   *tree.Tree
	origin string

	users, groups, shadow, gshadow *table
}

// edit calls change, and writes the files if that succeeds.
func edit(t *tree.Tree, origin string, change func(*database) error) (err error) {
	db := &database{tree: t, origin: origin}
	files := []struct {
		table **table
		path  string
		perm  uint16
	}{
		{&db.users, passwdPath, 0o644},
		{&db.groups, groupPath, 0o644},
		{&db.shadow, shadowPath, 0o600},
		{&db.gshadow, gshadowPath, 0o600},
	}
	for _, f := range files {
		if *f.table, err = readTable(t, f.path); err != nil {
			return err
		}
	}
	if db.groups.node == nil {
		db.groups.add("root", "x", "0", "")
	}
	if err := change(db); err != nil {
		return err
	}
	for _, f := range files {
		if err := (*f.table).write(t, f.perm, origin); err != nil {
			return err
		}
	}
	return nil
}

// AddGroup does a group step. A group that exists must have the number that is asked for.
func AddGroup(t *tree.Tree, name string, g *specs.Group, origin string) error {
	return edit(t, origin, func(db *database) error {
		if existing := db.groups.byName(name); existing != nil {
			return checkSameID(existing, "gid", g.GID)
		}
		gid, err := db.groups.chooseID("gid", g.GID)
		if err == nil {
			db.addGroup(name, gid)
		}
		return err
	})
}

func checkSameID(existing row, kind string, wanted *int) error {
	if has := existing.field(idField); wanted != nil && has != fmt.Sprint(*wanted) {
		return fmt.Errorf("it exists already, with the %s %s; put this step before the one that makes it", kind, has)
	}
	return nil
}

func (t *table) chooseID(kind string, wanted *int) (uint32, error) {
	if wanted == nil {
		return t.freeID(), nil
	}
	if other := t.byID(uint32(*wanted)); other != nil {
		return 0, fmt.Errorf("the %s %d is that of %q already", kind, *wanted, other.field(nameField))
	}
	return uint32(*wanted), nil
}

func (db *database) addGroup(name string, gid uint32) {
	db.groups.add(name, "x", fmt.Sprint(gid), "")
	if db.gshadow.node != nil {
		db.gshadow.add(name, "!", "", "")
	}
}

// PutUser does a user step. epoch is the day on which the password counts as set.
func PutUser(t *tree.Tree, name string, u *specs.User, epoch time.Time, origin string) error {
	return edit(t, origin, func(db *database) error {
		if db.users.node == nil {
			db.users.add(slices.Clone(rootRow)...)
		}
		existing := db.users.byName(name)
		if existing == nil {
			if err := db.addUser(name, u); err != nil {
				return err
			}
		} else if err := checkSameID(existing, "uid", u.UID); err != nil {
			return err
		}

		if u.Shell != "" {
			db.users.set(name, shellField, u.Shell)
		}
		if u.Home != "" {
			db.users.set(name, homeField, u.Home)
		}
		if u.PasswordHash != nil {
			db.setPassword(name, *u.PasswordHash, epoch)
		} else if existing == nil {
			db.setPassword(name, noPassword, epoch)
		}
		for _, group := range u.Groups {
			if err := db.join(name, group); err != nil {
				return err
			}
		}
		if existing != nil && u.Home == "" && u.SSHKeys == nil {
			return nil
		}
		return db.furnishHome(db.users.byName(name), u.SSHKeys)
	})
}

// addUser adds a user with a group of the same name.
func (db *database) addUser(name string, u *specs.User) error {
	uid, err := db.users.chooseID("uid", u.UID)
	if err != nil {
		return err
	}
	if db.groups.byName(name) == nil {
		gid := uid
		if db.groups.byID(gid) != nil {
			gid = db.groups.freeID()
		}
		db.addGroup(name, gid)
	}
	shell := "/bin/bash"
	if _, err := db.tree.Resolve(shell); err != nil {
		shell = "/bin/sh"
	}
	db.users.add(name, "x", fmt.Sprint(uid), db.groups.byName(name).field(idField), "", "/home/"+name, shell)
	return nil
}

func (db *database) setPassword(name, hash string, epoch time.Time) {
	const secondsPerDay = 24 * 60 * 60
	// Day 0 would ask for a new password at the first login.
	day := fmt.Sprint(max(1, epoch.Unix()/secondsPerDay))
	if db.shadow.byName(name) == nil {
		db.shadow.add(name, "", "", "0", "99999", "7", "", "", "")
	}
	db.shadow.set(name, passwordField, hash)
	db.shadow.set(name, lastChangeField, day)
	db.users.set(name, passwordField, "x")
}

func (db *database) join(user, group string) error {
	if db.groups.byName(group) == nil {
		return db.groups.lacks("group", group)
	}
	for _, t := range []*table{db.groups, db.gshadow} {
		if members := t.byName(group).members(); !slices.Contains(members, user) {
			t.set(group, membersField, strings.Join(append(members, user), ","))
		}
	}
	return nil
}
