package specs

import "time"

// A TreeCommand is a step that runs a command in the tree, and keeps what it changed.
type TreeCommand struct {
	// Exec is shell text.
	Exec string
	Env  map[string]string
	// User is a name or a number, with an optional ":group". Empty means root.
	User string
	// Workdir is empty for /.
	Workdir string
	// Timeout, unless zero, is how long the command may take.
	Timeout time.Duration
	// Shares are copies of the host's folders, which the command has at /mnt/TAG.
	Shares  []Share
	Network bool
}

func decodeTreeCommand(b *body) *TreeCommand {
	r := &TreeCommand{Exec: need(b, "exec", asCommand)}
	r.Env, _ = lookup(b, "env", asEnvironment)
	r.User, _ = lookup(b, "user", parsed(checkOwnerNames))
	r.Workdir, _ = lookup(b, "workdir", parsed(checkWorkdir))
	r.Timeout, _ = lookup(b, "timeout", asTimeout)
	r.Shares = readAll(b, named, "share", decodeShare)
	r.Network = get(b, "network", asBool, false)
	return r
}
