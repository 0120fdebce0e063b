package product

// BIOSRefusal returns boot code for the first sector of a stick. A BIOS would otherwise run zeros, and hang with no word.
func (r *Release) BIOSRefusal() []byte {
	const room = 440 // ahead of the disk's signature
	code := []byte{
		0x31, 0xC0, 0x8E, 0xD8, 0xFC, // xor ax, ax; mov ds, ax; cld
		0xBE, 0x1B, 0x7C, // mov si, the text after this code
		0xAC, 0x84, 0xC0, 0x74, 0x09, // next: lodsb; test al, al; jz done
		0xB4, 0x0E, 0xBB, 0x07, 0x00, 0xCD, 0x10, // print al
		0xEB, 0xF2, // jmp next
		0xCD, 0x18, // done: have the BIOS try its next drive
		0xF4, 0xEB, 0xFD, // or else halt
	}
	code = append(code, r.Prefix()+"_INSTALL_ERR:"+r.Version+":no-uefi: start this machine in UEFI mode\r\n"...)
	return append(code[:min(len(code), room-1)], 0)
}
