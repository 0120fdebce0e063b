// Package internal carries the source of the programs that run inside a VM, so
// that an installed bootproof can compile them with no checkout.
package internal

import "embed"

// GuestSource has the folders under internal that those programs are made of.
//
//go:embed guest/*/*.go rules/envelope/*.go rules/bls/*.go rules/install/*.go rules/product/*.go
//go:embed format/efivar/*.go format/ext4/*.go format/fat/*.go format/partition/*.go format/superblock/*.go
//go:embed arch/*.go bytesize/*.go decode/*.go layout/*.go limits/*.go ordered/*.go suggest/*.go textfile/*.go tree/*.go
//go:embed userfile/*.go
var GuestSource embed.FS
