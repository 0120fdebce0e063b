// Package pid1 is the built-in init. It loads the initramfs's modules, mounts the filesystem
// that root= names, through dm-verity if there is a roothash=, and starts the init found there.
package pid1

// ModuleList is the file of an initramfs that names the modules to load, a path on each line, in order.
const ModuleList = "/etc/bootproof/modules"
