package grub

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/tree"
)

// files are those of a disk. A path that starts with /EFI is on its ESP, and any other on its second partition.
type files = map[string]string

const config = "/EFI/BOOT/grub.cfg"

func device(t testing.TB, name, format, id string, content files) *Device {
	t.Helper()
	tr := fixtures.Files(t, content)
	find := func(path string) *tree.Node {
		n, _ := tr.Resolve(path)
		return n
	}
	open := func() (Volume, error) { return Volume{Find: find}, nil }
	return &Device{Name: name, Format: format, UUID: id, Label: "label-" + id, Open: open}
}

func machine(t testing.TB, content files) Machine {
	t.Helper()
	esp, system := files{}, files{"/linux": "x", "/initrd": "x"}
	for name, text := range content {
		if strings.HasPrefix(name, "/EFI") {
			esp[name] = text
		} else {
			system[name] = text
		}
	}
	return Machine{CPU: "x86_64", Platform: "efi", Origin: "(hd0,gpt1)/EFI/BOOT", Devices: []*Device{
		device(t, "hd0,gpt1", "fat", "AB-CD", esp), device(t, "hd0,gpt2", "ext4", "abc", system),
	}}
}

func run(t testing.TB, content files) *Entry {
	t.Helper()
	return Run(machine(t, content))
}

// describe puts an entry on a line. The default of a menu has a *, a missing file a !, and what is in doubt a ?.
func describe(e *Entry) string {
	words := []string{e.ID}
	file := func(f File) string {
		if f.Node == nil && f.Unread == "" {
			return "!" + f.String()
		}
		return f.String()
	}
	if e.Boot.Loader != "" {
		words = append(words, file(e.Boot.Program), e.Boot.Options)
	}
	for _, f := range e.Boot.Initrds {
		words = append(words, file(f))
	}
	if e.Doubt != "" {
		words = append(words, "?")
	}
	for _, p := range e.Problems {
		words = append(words, "<"+p.Message+">")
	}
	if e.Menu != nil {
		for _, inner := range e.Menu.Entries {
			mark := ""
			if inner == e.Menu.Default {
				mark = "*"
			}
			if inner == e.Menu.Default && e.Menu.DefaultDoubt != "" {
				mark = "*?"
			}
			words = append(words, mark+"{"+describe(inner)+"}")
		}
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}

const (
	stub      = "search.fs_uuid ABC root hd0,gpt7\nset prefix=($root)'/boot/grub'\nconfigfile $prefix/grub.cfg\n"
	mainMenu  = "/boot/grub/grub.cfg"
	envBlock  = "/boot/grub/grubenv"
	twoItems  = "menuentry a { true }\nmenuentry b { true }\n"
	readsEnv  = "load_env\nif [ \"$next_entry\" ]; then default=$next_entry; else default=$saved_entry; fi\n" + twoItems
	snippets  = "/loader/entries/"
	fedoraTop = "search -u -s root abc\nload_env -f /grubenv\ndefault=$saved_entry\nblscfg\n"
)

func TestScripts(t *testing.T) {
	for name, c := range map[string]struct {
		files files
		want  string
	}{
		"stub": {
			files{config: stub, mainMenu: "menuentry a {\nlinux /linux ro 'b c'\ninitrd /initrd /no\n}"},
			`*{a (hd0,gpt2)/linux ro "b c" (hd0,gpt2)/initrd !(hd0,gpt2)/no}`,
		},
		"no script":    {files{}, "<GRUB's script (hd0,gpt1)/EFI/BOOT/grub.cfg is missing>"},
		"no main menu": {files{config: stub}, "<(hd0,gpt1)/EFI/BOOT/grub.cfg:3 runs (hd0,gpt2)/boot/grub/grub.cfg, which is missing>"},
		"failed search": {
			files{config: "search -l -s root x"},
			"<(hd0,gpt1)/EFI/BOOT/grub.cfg:1 searches for the label x, which no filesystem has>",
		},
		"searches": {
			files{config: "search --file --set=a /linux\nsearch --label --set label-abc\nprobe -u -s b (hd0,1)\nlinux /linux $a $b\nboot"},
			"(hd0,gpt2)/linux hd0,gpt2 AB-CD",
		},
		"no boot command": {files{config: "linux (hd0,2)/linux"}, ""},
		"saved entry":     {files{config: stub, mainMenu: readsEnv, envBlock: envSignature + "saved_entry=b\n###"}, "{a} *{b}"},
		"next entry":      {files{config: stub, mainMenu: readsEnv, envBlock: envSignature + "saved_entry=b\nnext_entry=0\n"}, "*{a} {b}"},
		"unsigned block":  {files{config: stub, mainMenu: readsEnv, envBlock: "saved_entry=b\n"}, "*{a} {b}"},
		"saved and loaded": {
			files{config: stub, mainMenu: "saved_entry=b; save_env saved_entry; unset saved_entry\n" + readsEnv, envBlock: envSignature},
			"{a} *{b}",
		},
		"configfile hides": {files{config: "default=1\nconfigfile (hd0,2)/m\nmenuentry c { true }", "/m": twoItems}, "*{a} {b}"},
		"source shares":    {files{config: "default=1\nsource (hd0,2)/m\nmenuentry c { true }", "/m": twoItems}, "{a} *{b} {c}"},
		"own folder":       {files{config: "configfile (hd0,2)/d/m", "/d/m": "source $config_directory/n", "/d/n": twoItems}, "*{a} {b}"},
		"back to the menu": {files{config: "menuentry a { configfile " + config + " }"}, "*{a ?}"},
		"wildcard":         {files{config: "root=hd0,2; for k in /lin*; do menuentry $k { linux $1 }; done"}, "*{/linux (hd0,2)/linux}"},
		"cut short": {
			files{config: twoItems + "menuentry c {\nlinux"},
			"<(hd0,gpt1)/EFI/BOOT/grub.cfg:5 has a syntax error: the file ends inside a quote or a block> *{a} {b}",
		},

		"idle doubt":           {files{config: "if loadfont x; then gfxmode=auto; fi\n" + twoItems}, "*{a} {b}"},
		"doubt about default":  {files{config: "if ! cmostest 1; then default=1; fi\n" + twoItems}, "*?{a} {b}"},
		"doubt about order":    {files{config: "default=1\nif ! cmostest 1; then menuentry c { true }; fi\n" + twoItems}, "{a} *?{b}"},
		"doubt about the last": {files{config: twoItems + "if cmostest 1; then menuentry c { true }; fi"}, "*{a} {b} {c ?}"},
		"doubt about options":  {files{config: "smbios --set v\nmenuentry a { linux (hd0,2)/linux $v }"}, "*{a (hd0,2)/linux ?}"},
		"unknown command":      {files{config: "frobnicate\n" + twoItems}, "? *{a ?} {b ?}"},
		"another disk":         {files{config: "configfile (hd1,gpt1)/grub.cfg"}, "?"},
		"endless loop":         {files{config: "while true; do true; done"}, "?"},
		"endless growth":       {files{config: "a=x; while true; do a=$a$a; done"}, "?"},
		"endless recursion":    {files{config: "source " + config}, "?"},
	} {
		t.Run(name, func(t *testing.T) {
			if got := describe(run(t, c.files)); got != c.want {
				t.Errorf("got  %s\nwant %s", got, c.want)
			}
		})
	}
}

func TestWhatCannotBeReadIsNoProblem(t *testing.T) {
	unreadable := machine(t, files{config: stub})
	unreadable.Devices[1].Open = func() (Volume, error) { return Volume{}, errors.New("it is odd") }
	inVolumeGroup := machine(t, files{config: stub})
	inVolumeGroup.Devices[1] = &Device{Name: "hd0,gpt2", Hidden: "it is odd"}
	for _, m := range []Machine{unreadable, inVolumeGroup} {
		start := Run(m)
		certain := slices.ContainsFunc(start.Problems, func(p Problem) bool { return p.Doubt == "" })
		if start.Doubt != "it is odd" || certain {
			t.Errorf("got %+v", start)
		}
	}
}

func TestMissingModules(t *testing.T) {
	content := files{config: stub, mainMenu: twoItems}
	all := []string{"normal", "part_gpt", "fat", "ext2", "search_fs_uuid", "configfile"}
	for i, module := range all {
		m := machine(t, content)
		m.Image.Modules = slices.Delete(slices.Clone(all), i, i+1)
		start := Run(m)
		if start.Menu != nil || !strings.Contains(describe(start), "the module "+module+" is neither") {
			t.Errorf("without %s: %s", module, describe(start))
		}
	}
	content["/EFI/BOOT/x86_64-efi/ext2.mod"] = "x"
	m := machine(t, content)
	m.Image.Modules = slices.DeleteFunc(all, func(module string) bool { return module == "ext2" })
	if got := describe(Run(m)); got != "*{a} {b}" {
		t.Errorf("with the module as a file: %s", got)
	}
}

func TestBlscfg(t *testing.T) {
	const entry = "title T\nlinux /linux\ninitrd /initrd $tuned_initrd\noptions $kernelopts x\noptions second\ngrub_users $grub_users\n"
	content := files{config: fedoraTop, "/grubenv": envSignature + "kernelopts=root=/dev/a ro\nsaved_entry=1f-5.14.0-70.el9\n"}
	ids := []string{"1f-5.14.0-362.el9", "1f-5.14.0-70.13.el9", "1f-5.14.0-70.el9", "1f-5.14.0-70~rc.el9", "1f-0-rescue"}
	for _, id := range ids {
		content[snippets+id+".conf"] = entry
	}
	for _, folder := range []string{"", "/boot"} {
		moved := files{}
		for name, text := range content {
			moved[strings.Replace(name, snippets, folder+snippets, 1)] = text
		}
		m := machine(t, moved)
		m.Image.RedHat = true
		menu := Run(m).Menu
		var got []string
		for _, e := range menu.Entries {
			got = append(got, e.ID)
		}
		want := "1f-5.14.0-70.el9 (hd0,gpt2)/linux root=/dev/a ro x (hd0,gpt2)/initrd"
		if !slices.Equal(got, ids) || describe(menu.Default) != want || menu.Reason != "grubenv has it as saved_entry" {
			t.Errorf("got %q, and %s as %s", got, describe(menu.Default), menu.Reason)
		}
	}

	bare := maps.Clone(content)
	bare["/grubenv"] = envSignature + "tuned_initrd=/tuned\n"
	fixtures.WantText(t, describe(run(t, bare)), "!(hd0,gpt2)/tuned", "has $kernelopts, which neither")
}

func TestImagesOfGRUBsOwnTools(t *testing.T) {
	dir := fixtures.WriteFiles(t, files{"early.cfg": "search.fs_uuid abc root\n", "memdisk": strings.Repeat("m", 512)})
	path := filepath.Join(dir, "grub.efi")
	fixtures.Judge(t, "grub-mkimage", "-O", "x86_64-efi", "-o", path, "-c", dir+"/early.cfg", "-m", dir+"/memdisk",
		"-p", "(,gpt2)/boot/grub", "ext2")
	program, err := pe.Read(fixtures.Open(t, path))
	fixtures.Check(t, err)
	image, err := ReadImage(program)
	fixtures.Check(t, err)
	root, prefix := image.home("(hd0,gpt1)/EFI/BOOT")
	slices.Sort(image.Modules)
	got := fmt.Sprintf("%s %s %q %d %s %v", root, prefix, image.Config, image.Memdisk.Size(), image.Modules, image.RedHat)
	if want := `hd0,gpt2 (hd0,gpt2)/boot/grub "search.fs_uuid abc root\n" 512 [ext2 fshelp] false`; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func FuzzRun(f *testing.F) {
	f.Add(stub, readsEnv+"submenu s { menuentry a --id=b { linux /l* $1; initrd /initrd } }", envSignature+"saved_entry=s>b\n")
	f.Add(fedoraTop, "function f { regexp -s 1:a '(.)' \"$@\"; return; }\nif ! [ -e /x -o a -nt b ]; then f 1; fi", "linux /a\noptions $b")
	f.Fuzz(func(t *testing.T, first, second, other string) {
		describe(run(t, files{config: first, mainMenu: second, envBlock: other, snippets + "a-1.conf": other}))
	})
}

func FuzzReadImage(f *testing.F) {
	stub, err := pe.Read(fixtures.Open(f, fixtures.Stub(f)))
	fixtures.Check(f, err)
	f.Add([]byte("mimg\x00\x00\x00\x00\x18\x00\x00\x00\x00\x00\x00\x00\x28\x00\x00\x00\x00\x00\x00\x00" +
		"\x00\x00\x00\x00\x10\x00\x00\x00/prefix\x00"))
	f.Fuzz(func(t *testing.T, objects []byte) {
		content, err := stub.With(pe.Section{Name: Section, Content: tree.Bytes(objects)})
		fixtures.Check(t, err)
		program, err := pe.Read(content)
		fixtures.Check(t, err)
		_, _ = ReadImage(program) // it may fail, but not panic or hang
	})
}
