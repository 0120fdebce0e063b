// Package bzimage reads the setup header of a Linux kernel for x86.
package bzimage

import (
	"strings"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// Version returns what uname -r prints under a kernel. Other kinds of image do not tell, and give "".
func Version(image tree.Content) (string, error) {
	const magicOffset, versionPointer, headerStart = 0x202, 0x20E, 0x200
	data, err := tree.ReadHead(image, 68<<10)
	head := decode.Buf(data)
	if err != nil || head.Text(magicOffset, 4) != "HdrS" {
		return "", err
	}
	version, _, _ := strings.Cut(head.Text(headerStart+head.U16(versionPointer), 256), " ")
	return version, nil
}
