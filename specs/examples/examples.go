// Package examples holds the specs that "bootproof init" writes, a folder for each.
package examples

import "embed"

// Default is the example that builds and passes on any host with nothing prepared.
const Default = "hello"

// FS holds the examples. The first line of each bootproof.hcl says what it shows.
//
//go:embed */*.hcl */*.txtar
var FS embed.FS
