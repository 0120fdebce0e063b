//go:build !dist

package guest

import "embed"

// prebuilt is empty except in a release build.
var prebuilt embed.FS
