package testscripts_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

const grubRootUUID = "0b7a1c2d-3e4f-4a5b-8c6d-7e8f9a0b1c2d"

// installGRUB makes the folders esp and root as an installer would. grub.cfg comes from the scripts of grub-mkconfig,
// which are pointed at root/boot, and ask stand-ins about the disk.
const installGRUB = `set -eu
mkdir -p esp/EFI/BOOT root/boot/grub root/sbin tools "uuids/$UUID"
cp /bin/busybox root/sbin/init
for version in 6.1.0-9 6.1.0-10 5.10.0; do
	ln -s linux root/boot/vmlinuz-$version
	echo | cpio -o -H newc --quiet >root/boot/initrd.img-$version
done
tar -xOf "$KERNEL" --wildcards --occurrence '*boot/vmlinuz-*' >root/boot/linux

cat >tools/probe <<END
#!/bin/sh
case "\$*" in
*=fs_uuid*) echo $UUID ;;
*=fs*) echo ext2 ;;
*=partmap*) echo $SCHEME ;;
*=compatibility_hint*) echo hd3,${SCHEME}1 ;;
*=hints_string*) echo --hint-bios=hd3,${SCHEME}1 --hint-efi=hd3,${SCHEME}1 ;;
esac
END
printf '#!/bin/sh\necho "${1#%s}"\n' "$PWD/root" >tools/mkrelpath
chmod +x tools/*
export pkgdatadir=/usr/share/grub grub_probe="$PWD/tools/probe" grub_mkrelpath="$PWD/tools/mkrelpath"
export GRUB_DEVICE=/dev/none GRUB_DEVICE_BOOT=/dev/none GRUB_DEVICE_UUID=$UUID GRUB_FS=ext2
export GRUB_TIMEOUT=0 GRUB_DISTRIBUTOR=Debian GRUB_RECOVERY_TITLE="recovery mode"
for script in 00_header 10_linux 41_custom; do
	sed "s| /boot/vmlinu| $PWD/root/boot/vmlinu|g; s| /vmlinu[xz]-\*||g; s|/dev/disk/by-uuid|$PWD/uuids|" /etc/grub.d/$script >tools/$script
	sh tools/$script
done >root/boot/grub/grub.cfg
if [ $PACKED = yes ]; then gzip -1 root/boot/linux; mv root/boot/linux.gz root/boot/linux; fi
grub-editenv root/boot/grub/grubenv set "$SAVED"

stub="search.fs_uuid $UUID root
set prefix=(\$root)'/boot/grub'"
program=esp/EFI/BOOT/BOOTX64.EFI
modules="normal part_gpt part_msdos fat ext2 search configfile linux test loadenv echo gzio all_video"
case $LAYOUT in
/EFI/*)
	cp /usr/lib/grub/x86_64-efi/monolithic/grubx64.efi $program
	mkdir -p esp$LAYOUT
	printf '%s\nconfigfile $prefix/grub.cfg\n' "$stub" >esp$LAYOUT/grub.cfg ;;
prefix)
	grub-mkimage -O x86_64-efi -o $program -p "(,${SCHEME}2)/boot/grub" $modules ;;
embedded)
	echo "$stub" >early.cfg
	grub-mkimage -O x86_64-efi -o $program -p /nowhere -c early.cfg $modules ;;
standalone)
	printf 'insmod part_%s\n%s\nconfigfile $prefix/grub.cfg\n' $SCHEME "$stub" >early.cfg
	grub-mkstandalone -O x86_64-efi -o $program --modules="$modules" --locales= --fonts= --themes= boot/grub/grub.cfg=early.cfg ;;
esac`

// randomInstallation returns the variables of installGRUB. Seeds in a row go through all layouts and all ways to name a default.
func randomInstallation(seed uint64) (scheme string, env []string) {
	random := rand.New(rand.NewPCG(seed, 0))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	const advanced = "gnulinux-advanced-" + grubRootUUID
	layouts := []string{"/EFI/debian", "/EFI/BOOT", "prefix", "embedded", "standalone"}
	defaults := [][]string{
		{"GRUB_DEFAULT=saved", "SAVED=saved_entry=" + advanced + ">gnulinux-6.1.0-9-recovery-" + grubRootUUID},
		{"GRUB_DEFAULT=1>4", "SAVED=saved_entry=0"},
		{"GRUB_DEFAULT=0", "SAVED=next_entry=1>Debian GNU/Linux, with Linux 5.10.0 (recovery mode)"},
		{"GRUB_DEFAULT=3", "SAVED=a=b", "GRUB_DISABLE_SUBMENU=y"},
		{"GRUB_DEFAULT=gnulinux-5.10.0-advanced-" + grubRootUUID, "SAVED=a=b"},
		{"GRUB_DEFAULT=saved", "SAVED=saved_entry=removed"},
	}
	scheme = pick("gpt", "msdos")
	env = append(env, "UUID="+grubRootUUID, "SCHEME="+scheme, "LAYOUT="+layouts[seed%uint64(len(layouts))])
	env = append(env, "PACKED="+pick("no", "no", "yes"))
	env = append(env, "GRUB_CMDLINE_LINUX=console=ttyS0 earlyprintk=ttyS0 "+pick(`"a=b c"`, `a='"b"'`, `a=\$b\;c`, "cpu=$grub_cpu"))
	return scheme, append(env, defaults[seed%uint64(len(defaults))]...)
}

const grubDisk = `
	tree "esp" {
	  copy "/" { from = "esp" }
	}
	tree "root" {
	  copy "/" { from = "root" }
	}
	disk "os" {
	  table = %q
	  partition "esp" {
	    type = "esp"
	    tree = tree.esp
	  }
	  partition "system" {
	    format  = "ext4"
	    fs_uuid = %q
	    tree    = tree.root
	  }
	}`

func TestPredictionIsWhatGRUBStarts(t *testing.T) {
	needsBoots(t)
	t.Parallel()
	count := uint64(1)
	if fixtures.Long() {
		count = 12
	}
	for seed := range count {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			scheme, env := randomInstallation(seed)
			table := strings.Replace(scheme, "msdos", "mbr", 1)
			dir := fixtures.WriteFiles(t, map[string]string{"s.hcl": fmt.Sprintf(grubDisk, table, grubRootUUID)})
			env = append(env, "KERNEL="+fixtures.DebianKernel(t))
			install := fixtures.Command(t, "sh", "-c", installGRUB)
			install.Dir, install.Env = dir, append(install.Environ(), env...)
			fixtures.Output(t, install)

			spec, err := specs.Load(dir, specs.Options{})
			fixtures.Check(t, err)
			out := filepath.Join(dir, "out")
			_, err = builder.Build(t.Context(), spec, spec.Artifacts, builder.Options{Out: out, Env: os.Environ()})
			fixtures.Check(t, err)
			awaitCommandLine(t, spec, out, predictedCommandLine(t, out))
		})
	}
}

// predictedCommandLine returns the one that inspect says the kernel will get.
func predictedCommandLine(t *testing.T, out string) string {
	t.Helper()
	var predicted struct {
		Default string
		Entries []struct{ ID, Linux, Options string }
	}
	report, _ := bootproof(out, "inspect", "--json", "os.img").Output() // findings set its status
	fixtures.Check(t, json.Unmarshal(report, &predicted))
	for _, e := range predicted.Entries {
		if e.ID == predicted.Default {
			t.Log("the prediction is", e.ID)
			return fmt.Sprintf("BOOT_IMAGE=%s %s", e.Linux, e.Options)
		}
	}
	t.Fatalf("there is no default in %s", report)
	return ""
}

func awaitCommandLine(t *testing.T, spec *specs.Spec, out, line string) {
	t.Helper()
	machine, err := spec.Machine("os", "")
	fixtures.Check(t, err)
	vm, err := runner.NewVM(machine, io.Discard, runner.Options{Out: out, Env: os.Environ()})
	fixtures.Check(t, err)
	defer vm.Close()
	ctx, cancel := context.WithTimeout(t.Context(), specs.DefaultTimeout)
	defer cancel()
	fixtures.Check(t, vm.PowerOn(ctx, specs.BootOrder{}))
	fixtures.Check(t, vm.Await(ctx, &specs.Boot{
		Expect: []specs.Marker{{Text: "Command line: " + regexp.QuoteMeta(line) + `\s*$`, IsPattern: true}},
		Reject: []specs.Marker{{Text: "Kernel command line:"}}, // which comes later
	}))
}
