package pid1

import (
	"cmp"
	"encoding/hex"
	"errors"
	"os"
	"strconv"
	"strings"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/early"
)

// openVerity returns a device that checks every block of the root against roothash=.
func openVerity(p params) (string, error) {
	if _, err := hex.DecodeString(p.rootHash); err != nil || len(p.rootHash) < 64 {
		return "", errors.New("roothash=" + p.rootHash + " is not a hash in hex")
	}
	// Under the Discoverable Partitions Specification, the halves of the hash are the partitions' UUIDs.
	byHash := func(half string) string {
		id, _ := hex.DecodeString(half)
		return "PARTUUID=" + formatUUID(id)
	}
	if p.root == "/dev/mapper/root" {
		p.root = ""
	}
	data, err := waitForDevice(cmp.Or(p.verityData, p.root, byHash(p.rootHash[:32])), p.wait)
	if err != nil {
		return "", err
	}
	hashes, err := waitForDevice(cmp.Or(p.verityHash, byHash(p.rootHash[len(p.rootHash)-32:])), p.wait)
	if err != nil {
		return "", err
	}
	f, err := os.Open(hashes)
	if err != nil {
		return "", err
	}
	defer f.Close()
	sectors, table, err := verityTable(readAt(f, 0, 512), data, hashes, p)
	if err != nil {
		return "", err
	}
	return mapDevice("root", "verity", sectors, table)
}

// verityTable reads veritysetup's superblock. Nothing vouches for that, but wrong values can only make the root hash not match.
func verityTable(super []byte, data, hashes string, p params) (sectors uint64, table string, err error) {
	if string(super[:8]) != "verity\x00\x00" {
		return 0, "", errors.New(hashes + " holds no dm-verity hash tree")
	}
	number := func(n uint32) string { return strconv.FormatUint(uint64(n), 10) }
	algorithm, _, _ := strings.Cut(string(super[32:64]), "\x00")
	if algorithm != "sha256" && algorithm != "sha512" {
		return 0, "", errors.New(hashes + " uses a hash other than sha256 and sha512")
	}
	blockSize, blocks := le.Uint32(super[64:]), le.Uint64(super[72:])
	salt := hex.EncodeToString(super[88 : 88+min(le.Uint16(super[80:]), 256)])
	words := []string{
		number(le.Uint32(super[12:])), data, hashes, number(blockSize), number(le.Uint32(super[68:])),
		strconv.FormatUint(blocks, 10), "1", algorithm, p.rootHash, cmp.Or(salt, "-"),
	}
	if options := strings.FieldsFunc(strings.ReplaceAll(p.verityOptions, "-", "_"), func(r rune) bool { return r == ',' }); len(options) > 0 {
		words = append(append(words, strconv.Itoa(len(options))), options...)
	}
	return blocks * uint64(blockSize) / 512, strings.Join(words, " "), nil
}

// mapDevice makes a read-only device with one target. The structures are those of linux/dm-ioctl.h.
func mapDevice(name, target string, sectors uint64, table string) (string, error) {
	const (
		headerSize, specSize      = 312, 40
		create, resume, loadTable = 0xC138FD03, 0xC138FD06, 0xC138FD09
		readOnly                  = 1
	)
	control, err := os.Open("/dev/mapper/control")
	if err != nil {
		return "", errors.New(`the kernel has no device mapper; add "dm_verity" to the initramfs's modules`)
	}
	defer control.Close()
	var device uint64
	for _, request := range []uintptr{create, loadTable, resume} {
		arg := make([]byte, 4096)
		le.PutUint32(arg, 4) // the interface's version
		le.PutUint32(arg[12:], uint32(len(arg)))
		le.PutUint32(arg[16:], headerSize)
		le.PutUint32(arg[28:], readOnly)
		copy(arg[48:], name)
		if request == loadTable {
			le.PutUint32(arg[20:], 1)
			le.PutUint64(arg[headerSize+8:], sectors)
			copy(arg[headerSize+24:], target)
			copy(arg[headerSize+specSize:len(arg)-1], table)
		}
		if err := early.Ioctl(control.Fd(), request, arg); err != nil {
			return "", early.Wrap("set up dm-"+target, err)
		}
		device = le.Uint64(arg[40:])
	}
	path := "/dev/mapper/" + name
	return path, syscall.Mknod(path, syscall.S_IFBLK|0o600, int(device))
}
