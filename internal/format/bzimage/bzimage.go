// Package bzimage reads a Linux kernel for x86.
package bzimage

import (
	"bytes"
	"debug/elf"
	"io"
	"slices"
	"strings"

	"github.com/pierrec/lz4/v4"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/limits"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

const magicOffset = 0x202

// Version returns what uname -r prints under a kernel. Other kinds of image do not tell, and give "".
func Version(image tree.Content) (string, error) {
	const versionPointer, headerStart = 0x20E, 0x200
	data, err := tree.ReadHead(image, 68<<10)
	head := decode.Buf(data)
	if err != nil || head.Text(magicOffset, 4) != "HdrS" {
		return "", err
	}
	version, _, _ := strings.Cut(head.Text(headerStart+head.U16(versionPointer), 256), " ")
	return version, nil
}

// Unpack returns the ELF file inside a kernel, if QEMU can enter that by PVH,
// and otherwise nil. A guest that starts so does not have to unpack itself.
func Unpack(image tree.Content) ([]byte, error) {
	const setupSectors, payloadOffset, payloadLength, sectorSize = 0x1F1, 0x248, 0x24C, 512
	data, err := tree.ReadHead(image, 4<<10)
	head := decode.Buf(data)
	start, length := int64(head.U8(setupSectors)+1)*sectorSize+head.U32(payloadOffset), head.U32(payloadLength)
	if err != nil || head.Text(magicOffset, 4) != "HdrS" || length < 8 || start+length > image.Size() {
		return nil, err
	}
	// The last four bytes are the size without compression. Only gzip has them as a part of its stream.
	size := decode.NewSource(image).At(start+length-4, 4).U32(0)
	payload := tree.Slice(image, tree.Range{Offset: start, Length: length})
	method, err := compression.Detect(payload)
	if err != nil || size > limits.InMemory {
		return nil, err
	}
	if method != compression.Gzip {
		payload = tree.Slice(image, tree.Range{Offset: start, Length: length - 4})
	}
	var plain io.Reader = lz4.NewReader(tree.NewReader(payload))
	if method != compression.None {
		r, err := method.NewReader(tree.NewReader(payload))
		if err != nil {
			return nil, err
		}
		defer r.Close()
		plain = r
	}
	// What cannot be unpacked here, such as LZO, the kernel unpacks by itself.
	vmlinux := make([]byte, size)
	if n, _ := io.ReadFull(plain, vmlinux); n < len(vmlinux) || !hasPVHEntry(vmlinux) {
		return nil, nil
	}
	return vmlinux, nil
}

func hasPVHEntry(vmlinux []byte) bool {
	const note = "\x12\x00\x00\x00Xen\x00" // the type XEN_ELFNOTE_PHYS32_ENTRY, and its owner
	f, err := elf.NewFile(bytes.NewReader(vmlinux))
	return err == nil && slices.ContainsFunc(f.Progs, func(p *elf.Prog) bool {
		if p.Type != elf.PT_NOTE {
			return false
		}
		notes, _ := io.ReadAll(p.Open())
		return bytes.Contains(notes, []byte(note))
	})
}
