package builder_test

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestOverlapsAndMisfitsNameBothParties(t *testing.T) {
	const mib = `size = "1MiB";`
	at := func(offset string) string { return mib + `offset = "` + offset + `";` }
	blob := func(body string) string { return `blob "boot" {;from = "file";` + body + `;};` }
	p := newProject(t, map[string]string{"file": strings.Repeat("f", 3000)})
	for _, c := range []struct{ spec, first, second string }{
		{diskWith("", at("2MiB"), at("2560KiB")), `partition "b": its bytes 2621440 to 3670015`, `overlap partition "a", at 2097152 to 3145727`},
		{diskWith("", mib, mib, at("2MiB")), `partition "c"`, `overlap partition "b"`},
		{diskWith("", `size = "5KiB"`, at("1536KiB")), `partition "b"`, `the size of partition "a" is rounded up to its align, 1 MiB`},
		{diskWith("", at("16KiB")), `partition "a"`, "overlap the partition table, at 440 to 17407"},
		{diskWith(mbrTable, at("0")), `partition "a"`, "overlap the partition table, at 440 to 511"},
		{diskWith(`table = "none"`, mib, at("1")), `partition "b"`, `overlap partition "a"`},
		{diskWith(`gpt_array = "30KiB"`, at("32KiB")), `partition "a"`, "overlap the GPT's array, at 30720 to 47103"},
		{diskWith(`gpt_array = "3MiB"`, at("1MiB")), `partition "a"`, "ahead of the GPT's array"},
		{diskWith(blob(`offset = "1500KiB"`), at("1MiB")), `partition "a"`, `overlap blob "boot"`},
		{diskWith(blob(`offset = "1KiB"`), mib), `blob "boot"`, "partition table, at 440 to 17407; move the GPT's array with gpt_array"},
		{diskWith(blob(`offset = "1KiB";size = "32KiB"`)+`gpt_array = "32KiB"`, mib), `blob "boot"`, "overlap the GPT's array"},
		{diskWith(mbrTable+blob("offset = 0"), mib), `blob "boot"`, "partition table, at 440 to 511; if the blob leaves room"},
		{diskWith(blob(`offset = "1MiB";size = "2KiB"`), mib), `blob "boot"`, "size is 2 KiB"},
		{diskWith(blob(`offset = "1MiB";skip = "4KiB"`), mib), `blob "boot"`, "skip is 4096 bytes, and the file has only 3000"},
		{diskWith(`size = "4MiB"`, at("3MiB")), "size is 4 MiB", `partition "a" ends at byte 4194303, and the GPT's backup takes`},
		{diskWith(`size = "4MiB";` + blob(`offset = "4090KiB"`)), "size is 4 MiB", `blob "boot" ends at byte`},
		{diskWith(`size = "8MiB";`+blob(`offset = "7MiB"`), mib), "size is 8 MiB", `partition "a" starts after the last blob, at byte 8388608`},
		{diskWith(`size = "9MiB"`, `size = "rest"`, at("1MiB")), `partition "b"`, `overlap partition "a"`},
		{diskWith(mbrTable, at("1MiB"), at("2MiB")+"number = 5"), `partition "b": it is logical, so it needs a boot record`, `partition "a"`},
		{diskWith(mbrTable, mib+"number = 5", mib+"number = 2", mib+"number = 6"), `partition "b"`, `extended partition that holds "a" to "c"`},
		{diskWith(mbrTable, mib+"number = 6", mib+"number = 5"), `partition "a"`, `lies ahead of partition "b"`},
		{diskWith(`outputs = ["iso"]`, at("1MiB")+`type = "esp"`, `offset = "64KiB";size = "4KiB";align = 512`), "ISO", `partition "b" lies`},
		{diskWith(`outputs = ["iso"];gpt_array = "64KiB"`, `type = "esp"`), "ISO", "where gpt_array puts"},
		{diskWith(`outputs = ["iso"]`, at("1025KiB")+`type = "esp"`), "ISO", `partition "a" starts within one`},
	} {
		fixtures.WantError(t, p.try(c.spec), c.first, c.second)
	}
}
