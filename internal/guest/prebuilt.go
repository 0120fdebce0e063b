//go:build dist

package guest

import "embed"

// The folder is filled by "make dist", and is not in git.
//
//go:embed prebuilt
var prebuilt embed.FS
