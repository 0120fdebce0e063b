package bzimage

import (
	"debug/pe"
	"io"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/zboot"
	"github.com/bootproof/bootproof/internal/tree"
)

// Fields of x86's setup header, which Linux's Documentation/arch/x86/boot.rst describes.
const (
	protocolOffset    = 0x206
	cmdlineSizeOffset = 0x238

	// Before version 2.06 of the protocol the header has no cmdline_size, and the limit is fixed.
	firstWithCmdlineSize = 0x206
	oldCmdlineSize       = 255
)

// An arm64 Image does not state its limit, which is COMMAND_LINE_SIZE less the final NUL.
const (
	arm64MagicOffset = 0x38
	arm64Magic       = "ARM\x64"
	arm64CmdlineSize = 2047
)

// Where an EFI program says which processor it is for.
const (
	peHeaderPointer = 0x3C
	peMachineOffset = 4
)

// CommandLineLimit returns how many bytes of its command line a kernel keeps. It drops the rest in silence.
// The limit is known for x86's bzImage, and for arm64's Image, whether plain, compressed or in a zboot program.
func CommandLineLimit(kernel tree.Content) (limit int, known bool) {
	head := unpackedHead(kernel)
	switch {
	case head.Text(magicOffset, 4) == "HdrS":
		if head.U16(protocolOffset) < firstWithCmdlineSize {
			return oldCmdlineSize, true
		}
		limit = int(head.U32(cmdlineSizeOffset))
		return limit, limit > 0
	case head.Text(arm64MagicOffset, len(arm64Magic)) == arm64Magic:
		return arm64CmdlineSize, true
	case zboot.Is(kernel) && head.U16(int(head.U32(peHeaderPointer))+peMachineOffset) == pe.IMAGE_FILE_MACHINE_ARM64:
		return arm64CmdlineSize, true
	}
	return 0, false
}

// unpackedHead returns the first page of a kernel that may be compressed as a whole, or as much as can be read of it.
func unpackedHead(kernel tree.Content) decode.Buf {
	const pageSize = 4096
	method, err := compression.Detect(kernel)
	if err != nil {
		return nil
	}
	plain, err := method.NewReader(tree.NewReader(kernel))
	if err != nil {
		return nil
	}
	defer plain.Close()
	head, _ := io.ReadAll(io.LimitReader(plain, pageSize))
	return head
}
