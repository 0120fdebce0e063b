package inspect

import (
	"errors"
	"fmt"

	"github.com/bootproof/bootproof/internal/decode"
)

const (
	unpackAdvice  = "unpack it, and name the disk image inside"
	convertAdvice = "make a raw copy with qemu-img convert"
)

// wrappers are the files that disks ship in, and that are not opened here.
var wrappers = []struct {
	name, magic string
	at          int64
	advice      string
}{
	{"a tar archive, as an OVA or a Vagrant box is", "ustar", 257, unpackAdvice},
	{"a zip archive", "PK\x03\x04", 0, unpackAdvice},
	{"a 7z archive", "7z\xbc\xaf\x27\x1c", 0, unpackAdvice},
	{"a QED image", "QED\x00", 0, convertAdvice},
	{"a Parallels image", "WithoutFreeSpace", 0, convertAdvice},
	{"a Parallels image", "WithouFreSpacExt", 0, convertAdvice},
	{"an Android sparse image", "\x3a\xff\x26\xed", 0, "make a raw copy with simg2img"},
}

// CheckIsDisk returns an error for a file that is empty, or that only wraps a disk. Nothing can be said of how such a one boots.
func (d *Disk) CheckIsDisk() error {
	if d.Size() == 0 {
		return errors.New("it is empty")
	}
	if d.Table.Scheme != "" {
		return nil
	}
	for _, w := range wrappers {
		if decode.HasMagic(d.Content, w.at, w.magic) {
			return fmt.Errorf("it is %s; %s", w.name, w.advice)
		}
	}
	return nil
}
