// Package release tells which version of bootproof is running.
package release

import "runtime/debug"

const module = "github.com/bootproof/bootproof"

// Linked is the version that a release build was given. The command sets it before it does anything else.
var Linked string

// Version returns Linked, or else the version of bootproof's module, also in a program that only imports that.
func Version() string {
	if Linked != "" {
		return Linked
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
			if m.Path == module && m.Version != "" {
				return m.Version
			}
		}
	}
	return "unknown"
}
