package kernel

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

// kernelWith returns a kernel with these files. That of a module is given as the fields of its .modinfo, with ; between them.
func kernelWith(t *testing.T, files map[string]string) *Kernel {
	t.Helper()
	contents := map[string]string{}
	for name, text := range files {
		contents[name] = strings.ReplaceAll(text, ";", "\x00")
		if strings.HasSuffix(name, ".ko") {
			contents[name] = fixtures.Module(contents[name] + "\x00vermagic=6.1 SMP")
		}
	}
	k, err := New(tree.Bytes{}, fixtures.Files(t, contents))
	fixtures.Check(t, err)
	return k
}

func wantModules(t *testing.T, k *Kernel, name, want string) {
	t.Helper()
	modules, err := k.Resolve(t.Context(), []string{name})
	fixtures.Check(t, err)
	if got := strings.Join(namesOf(modules), " "); got != want {
		t.Errorf("%s gives %q, want %q", name, got, want)
	}
}

func TestSoftDependenciesComeBeforeAndAfter(t *testing.T) {
	k := kernelWith(t, map[string]string{
		"main.ko":  "depends=base;softdep=pre: first absent post: last;softdep=pre: sec-ond;weakdep=weak",
		"base.ko":  "softdep=post: user",
		"user.ko":  "depends=base",
		"first.ko": "", "sec_ond.ko": "", "last.ko": "depends=main", "weak.ko": "",
		"hopeful.ko": "softdep=pre: broken first",
		"broken.ko":  "depends=gone",
		"hen.ko":     "softdep=pre: egg",
		"egg.ko":     "depends=hen",
	})
	wantModules(t, k, "main", "base user first sec_ond weak main last")
	wantModules(t, k, "user", "base user")
	wantModules(t, k, "hopeful", "first hopeful")
	wantModules(t, k, "hen", "hen egg")
	wantModules(t, k, "egg", "hen egg")
}

func TestAliasesMatchAsForModprobe(t *testing.T) {
	k := kernelWith(t, map[string]string{
		"modules.order":           "kernel/b.ko\nkernel/a.ko\n",
		"modules.builtin":         "kernel/fs/inner.ko\nkernel/lib/sum.ko\n",
		"modules.builtin.modinfo": "inner.alias=fs-inner;inner.license=GPL;",
		"kernel/a.ko":             "alias=pci:v1d*;alias=devname:net/tun;alias=usb:d[0-3]x",
		"kernel/b.ko":             "alias=pci:v?d2*;alias=of:*end",
		"kernel/crypto/fast.ko":   "alias=sum;alias=crypto-sum",
	})
	for name, want := range map[string]string{
		"pci:v1d2": "b a", "pci:v1d3": "a", "devname:net/tun": "a", "usb:d2x": "a", "of:a/b-end": "b",
		"kernel/a.ko": "a", "sum": "fast", "crypto_sum": "fast", "inner": "", "fs-inner": "",
	} {
		wantModules(t, k, name, want)
	}
	for _, name := range []string{"usb:d4x", "usb:d-x", "fs-outer"} {
		_, err := k.Resolve(t.Context(), []string{name})
		fixtures.WantError(t, err, "has no module")
	}
}

func TestIndexOfAliasesCountsOnlyIfItIsCurrent(t *testing.T) {
	files := map[string]string{"modules.dep": "kernel/a.ko:\n", "modules.alias": "alias x-* a\n", "kernel/a.ko": ""}
	wantModules(t, kernelWith(t, files), "x-1", "a")
	files["extra/b.ko"] = "alias=x-1"
	wantModules(t, kernelWith(t, files), "x-1", "b")
}

func TestUpdatesAndExtrasOverrideTheKernelsOwn(t *testing.T) {
	k := kernelWith(t, map[string]string{
		"modules.order": "", "build/d.ko": "", "kernel/d.ko": "",
		"kernel/a.ko": "", "extra/a.ko": "", "updates/dkms/a.ko": "",
		"kernel/b-1.ko": "", "extra/b_1.ko": "",
		"kernel/c.ko": "", "weak-updates/c.ko": "",
	})
	modules, err := k.Resolve(t.Context(), []string{"a", "b-1", "c", "d"})
	fixtures.Check(t, err)
	for i, want := range []string{"updates/dkms/a.ko", "extra/b_1.ko", "kernel/c.ko", "kernel/d.ko"} {
		if modules[i].Path != want {
			t.Errorf("got %s, want %s", modules[i].Path, want)
		}
	}
}

func TestModuleFromElsewhereFindsItsNeedsBySymbol(t *testing.T) {
	const modinfo = `__attribute__((section(".modinfo"))) char info[] = "depends=";`
	dir := fixtures.WriteFiles(t, map[string]string{
		"user.c":  modinfo + `extern int shared; int *use = &shared;`,
		"owner.c": modinfo + `int shared = 1; __attribute__((section("__ksymtab_strings"))) char name[] = "shared";`,
	})
	files := map[string]string{}
	for _, name := range []string{"user", "owner"} {
		fixtures.Judge(t, "gcc", "-c", "-o", dir+"/object", dir+"/"+name+".c")
		files["extra/"+name+".ko"] = fixtures.ReadFile(t, dir, "object")
	}
	k, err := New(tree.Bytes{}, fixtures.Files(t, files))
	fixtures.Check(t, err)
	wantModules(t, k, "user", "owner user")
}

func TestWhatTheKernelAsksForAtAMountComesAlong(t *testing.T) {
	files := map[string]string{
		"kernel/vfat.ko": "", "kernel/nls_cp437.ko": "", "kernel/nls_cp850.ko": "",
		"kernel/nls_ascii.ko": "", "kernel/nls_iso8859-1.ko": "",
		"kernel/ext4.ko": "", "kernel/crypto/crc32c_generic.ko": "alias=crypto-crc32c",
	}
	wantModules(t, kernelWith(t, files), "vfat", "nls_cp437 nls_ascii nls_iso8859_1 vfat")
	wantModules(t, kernelWith(t, files), "ext4", "crc32c_generic ext4")

	files["config"] = "CONFIG_FAT_DEFAULT_CODEPAGE=850\nCONFIG_FAT_DEFAULT_IOCHARSET=\"iso8859-1\"\n"
	wantModules(t, kernelWith(t, files), "vfat", "nls_cp850 nls_iso8859_1 vfat")

	delete(files, "kernel/vfat.ko")
	files["modules.builtin"] = "kernel/fs/fat/vfat.ko\n"
	wantModules(t, kernelWith(t, files), "vfat", "nls_cp850 nls_iso8859_1")
}

func FuzzInstall(f *testing.F) {
	f.Add(fixtures.Module("depends=a\x00softdep=pre: b\x00alias=b[\x00alias=devname:x\x00firmware=../*"), "a.alias=b\x00")
	f.Fuzz(func(t *testing.T, module, builtins string) {
		k, err := New(tree.Bytes{}, fixtures.Files(t, map[string]string{"a.ko": module, builtinInfoFile: builtins, builtinFile: builtins}))
		fixtures.Check(t, err)
		modules, err := k.Resolve(t.Context(), []string{"a"})
		if err != nil {
			return
		}
		installed := tree.New()
		_, _ = k.InstallFirmware(installed, modules[0], "") // it may fail, but not panic
		if k.Install(t.Context(), installed, modules, "") == nil && fileAt(installed, k.Dir()+"/modules.dep.bin") == nil {
			t.Error("there is no index")
		}
	})
}
