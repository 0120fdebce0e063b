package builder_test

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

// Devices in the field depend on these layouts. The digests are those of the images that the first release makes.
func TestReleasedSpecsKeepTheirBytes(t *testing.T) {
	p := newProject(t, map[string]string{
		"code": strings.Repeat("c", 440), "large": strings.Repeat("l", 2<<20), "small": strings.Repeat("s", 5000),
	})
	p.build(`
		disk "plain" {
		  partition "esp" { type = "esp" }
		  partition "copy" {;image = "small";flags = ["read-only", "growfs"];bootable = true;}
		  partition "swap" {;format = "swap";size = "50KiB";}
		}
		disk "rest" {
		  size        = "67.2MB"
		  sector_size = 4096
		  partition "most" {;size = "rest";format = "fat";}
		  partition "moved" { format = "fat" }
		  partition "last" { size = "5KiB" }
		}
		disk "mbr" {
		  table = "mbr"
		  size  = "20MiB"
		  partition "p" {;for_each = range(3);type = "0x0c";format = "fat";bootable = each.value == 1;}
		  partition "rest" { size = "rest" }
		}
		disk "blobs" {
		  blob "code" {;from = "code";offset = 0;}
		  blob "large" {;from = "large";offset = "33KiB";}
		  partition "data" { image = "small" }
		  partition "hashes" { verity = "data" }
		}
		disk "blank" { size = "3MiB" }`)
	fixtures.WantText(t, p.sh("cd out; sha256sum *.img"),
		"12447a6d0f6c6e15469d7191eac2ff608ecb51e70d15d7b7e4e746650d5f018c  blank.img",
		"0c8b0ffe1e563758e0c1471e1a0c679c26229538c30318202d7782049461d807  blobs.img",
		"22917706aaeff4598aac5472a8a2cef64338fd34878fc8d449ebbc8f74b90b4b  mbr.img",
		"bdf6ba9b014bb584bbc5702d38fafb151cffc779080a57f65c1052e1237bef44  plain.img",
		"04dcfa7d3437509875d27fe8350a9e078319e196dfdf223357da8c78550b109e  rest.img")
}
