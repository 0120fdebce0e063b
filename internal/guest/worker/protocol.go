// Package worker is the first process of a build's sandbox, which is either a guest or a set of namespaces.
// It runs commands in a tree for the host.
//
// The two talk in gob over one stream. The host sends a [Job], and the worker answers with [Report] values.
// A guest has the tree on its disk. In namespaces the host sends it after the job, and the worker reports it back.
package worker

// NamespaceFlag is the first argument of a worker in namespaces. The second is an empty folder for it to work in.
const NamespaceFlag = "--namespace"

// The descriptors that a worker in namespaces inherits.
const (
	// HostFD is the stream to the host. The worker ends when that is closed.
	HostFD = 3 + iota
	// DataFD is a file for the content of what the commands changed.
	DataFD
	// ProgramFD is the worker's own program.
	ProgramFD
)

// What a guest finds on its disk and in its initramfs.
const (
	// TreeDir is the folder of the disk that holds the tree.
	TreeDir = "/tree"
	// ModuleList is the file of the initramfs that lists the modules to load.
	ModuleList = "/etc/bootproof/modules"
)

// A Job is all that one sandbox does.
type Job struct {
	// Commands run in order, until one fails.
	Commands []Command
	// Network lets them reach what the host does.
	Network bool
	// LoopbackPorts are the host's TCP ports that a guest has on its own loopback address too.
	LoopbackPorts []int
	// Lent are paths of the tree whose changes are not wanted back. ReadOnly are those of them that cannot be changed.
	Lent, ReadOnly []string
	// Time is the guest's clock, in seconds since 1970.
	Time int64
}

// A Command is a program in the tree.
type Command struct {
	// Args starts with the program's absolute path.
	Args, Env []string
	Dir       string
	UID, GID  uint32
	Groups    []uint32
}

// An Entry is one path of a tree. Parents come before their entries.
type Entry struct {
	// Path starts with a slash. It is empty in the entry that ends a tree.
	Path string
	// LinkTo, unless empty, is the earlier path of which this is a hard link. The other fields then do not count.
	LinkTo string

	Mode, UID, GID uint32
	Xattrs         map[string]string
	Target         string
	// Time is the mtime, in seconds since 1970.
	Time int64

	// Size is that of a file. The bytes of its Extents follow the entry, or go to DataFD. The rest is holes.
	Size    int64
	Extents []Extent

	// Pinned asks the worker to tell this inode from all later ones, however it is changed.
	// The host needs that where it keeps something back, such as a device's numbers.
	Pinned bool
	// Was is the path under which the host sent this inode, if it is pinned or unchanged.
	Was string
	// Unchanged means that the content is still that of Was, and so is not sent.
	Unchanged bool
}

// An Extent is a run of a file's bytes.
type Extent struct{ Offset, Length int64 }

// A Report is one message from the worker. One of its fields is set.
type Report struct {
	// Ready says that the sandbox is set up, and that the job can be sent.
	Ready bool
	// Output is some of what a command wrote to stdout or stderr.
	Output []byte
	Entry  *Entry
	End    *End
}

// An End is the worker's last report.
type End struct {
	// Status is the exit status of the last command that ran, or 128 plus its signal.
	Status int
	// Failure, unless empty, is why the worker could not do the job.
	Failure string
}
