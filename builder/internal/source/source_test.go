package source

import (
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

func FuzzUnpack(f *testing.F) {
	dir := fixtures.WriteFiles(f, map[string]string{
		"root/DEBIAN/control": "Package: p\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: none\n", "root/.wh.a": "",
	})
	for _, script := range []string{
		"tar -b1 -c root", "chmod -R u=rwX,go=rX root && dpkg-deb -Znone -b root deb >/dev/null && cat deb",
		`tar -b1 -c root >layer && echo '[{"Config":"config","Layers":["layer"]}]' >manifest.json &&
		echo '{"rootfs":{"diff_ids":["sha256:'$(sha256sum layer | cut -c-64)'"]}}' >config && tar -b1 -c manifest.json config layer`,
	} {
		f.Add([]byte(fixtures.Judge(f, "sh", "-c", `cd "$0" && `+script, dir)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r := Reader{Temp: dir, Step: func(string) layout.Meter { return nil }, Warn: func(string) {}}
		defer r.Close()
		archive := File{"the archive", tree.Bytes(data)}
		if _, err := r.Unpack(t.Context(), tree.New(), archive, UnpackOptions{Dest: "/"}); err != nil {
			fixtures.WantError(t, err, archive.Name)
		}
		_, _ = r.Control(t.Context(), archive) // it may fail, but not panic
	})
}
