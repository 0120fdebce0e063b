// Package internal carries the source of the programs that run inside a VM, so
// that an installed bootproof can compile them with no checkout and no network.
// They use the standard library alone.
package internal

import "embed"

// GuestSource has the folders under internal that those programs are made of.
//
//go:embed guest/early guest/pid1 guest/channel guest/workload rules/envelope/*.go
var GuestSource embed.FS
