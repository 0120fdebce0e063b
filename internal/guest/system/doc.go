// Package system is the program inside an installer's images. As the first process it
// installs, boots a release or offers recovery. Later the system runs it to say that it is ready, and to update.
//
// The boot entries decide which release runs, as its kernel is the one that they start.
// The pointers follow them. Every change is a series of renames, after any of which the machine boots.
package system
