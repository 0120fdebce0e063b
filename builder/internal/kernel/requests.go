package kernel

import "slices"

// algorithmsOf has the algorithms that a module asks the kernel's crypto API for when it is used with its defaults.
// Not every version of the module says so in a soft dependency.
var algorithmsOf = map[string][]string{
	"ext4":      {"crc32c"},
	"libcrc32c": {"crc32c"},
	"f2fs":      {"crc32"},
	"ubifs":     {"lzo", "deflate", "zstd"},
	"dm_verity": {"sha256"},
	"dm_crypt":  {"aes", "xts"},
}

// requests returns the names and aliases that the kernel would ask modprobe for when a module is used, as at a mount.
func (k *Kernel) requests(module string) []string {
	switch module {
	case "vfat", "msdos":
		return k.fatCharsets()
	case "exfat":
		// It has UTF-8 in itself.
		if charset := k.option("CONFIG_EXFAT_DEFAULT_IOCHARSET"); charset != "" && charset != "utf8" {
			return []string{"nls_" + charset}
		}
	case "hfsplus":
		return []string{"nls_utf8"}
	}
	if k.folder.file(module) == nil {
		return nil // what a built-in module selects is built in too
	}
	var aliases []string
	for _, algorithm := range algorithmsOf[module] {
		if !k.hasBuiltinAlias(cryptoPrefix + algorithm) {
			aliases = append(aliases, cryptoPrefix+algorithm)
		}
	}
	return aliases
}

// fatCharsets returns the modules of FAT's default code page and character set.
func (k *Kernel) fatCharsets() []string {
	codePage, charset := k.option("CONFIG_FAT_DEFAULT_CODEPAGE"), k.option("CONFIG_FAT_DEFAULT_IOCHARSET")
	if codePage != "" && charset != "" {
		return []string{"nls_cp" + codePage, "nls_" + charset}
	}
	// Without the kernel's configuration, these are what distributions choose among.
	return slices.DeleteFunc([]string{"nls_cp437", "nls_ascii", "nls_iso8859_1", "nls_utf8"}, func(name string) bool {
		return k.folder.file(name) == nil
	})
}
