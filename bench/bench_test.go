package bench

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/runner"
)

// A race times commands in turns, so that a slow spell of the machine hits them all.
type race struct {
	*testing.B
	dir     string
	seconds map[string][]float64
	peak    int64 // of bootproof, in bytes
}

func newRace(b *testing.B) *race {
	b.Helper()
	r := &race{B: b, dir: b.TempDir(), seconds: map[string][]float64{}}
	fixtures.Judge(b, "go", "build", "-o", r.dir, "../cmd/bootproof")
	fixtures.Check(b, os.CopyFS(r.dir, os.DirFS("testdata")))
	return r
}

// prepare runs a script, and waits until the disk has caught up with it.
func (r *race) prepare(script string) {
	r.Helper()
	cmd := fixtures.Command(r, "sh", "-ec", script+"\nsync")
	cmd.Dir = r.dir
	fixtures.Output(r, cmd)
}

// time returns what the program prints on stdout.
func (r *race) time(name, preparation, program string, args ...string) string {
	r.Helper()
	r.prepare(preparation)
	ours := program == "bootproof"
	if ours {
		program = filepath.Join(r.dir, program)
	}
	cmd := fixtures.Command(r, program, args...)
	cmd.Dir, cmd.Env = r.dir, append(cmd.Env, "XDG_CACHE_HOME="+r.dir+"/cache", "PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin")
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	start := time.Now()
	if err := cmd.Run(); err != nil {
		r.Fatalf("%s: %v\n%s%s", cmd, err, &stdout, &stderr)
	}
	r.seconds[name] = append(r.seconds[name], time.Since(start).Seconds())
	if ours {
		r.peak = max(r.peak, cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss<<10)
	}
	return stdout.String()
}

// timeFlushed is time for a program, and for the disk to catch up with all that it wrote.
func (r *race) timeFlushed(name, preparation, program string, args ...string) {
	r.Helper()
	r.time(name, preparation, program, args...)
	start := time.Now()
	syscall.Sync()
	times := r.seconds[name]
	times[len(times)-1] += time.Since(start).Seconds()
}

// timeUntil times a program until it has printed a text, and then ends it.
func (r *race) timeUntil(name, text, program string, args ...string) {
	r.Helper()
	cmd := fixtures.Command(r, program, args...)
	cmd.Dir = r.dir
	output, err := cmd.StdoutPipe()
	fixtures.Check(r, err)
	start := time.Now()
	fixtures.Check(r, cmd.Start())

	var printed []byte
	for buf := make([]byte, 4096); !bytes.Contains(printed[max(0, len(printed)-2*len(buf)):], []byte(text)); {
		n, err := output.Read(buf)
		fixtures.Check(r, err)
		printed = append(printed, buf[:n]...)
	}
	r.seconds[name] = append(r.seconds[name], time.Since(start).Seconds())
	fixtures.Check(r, cmd.Process.Kill())
	_ = cmd.Wait() // it has been killed
}

func (r *race) median(name string) float64 {
	return slices.Sorted(slices.Values(r.seconds[name]))[len(r.seconds[name])/2]
}

// report takes pairs of names, whose ratios it reports with the times. A time's spread is from its least to its most.
func (r *race) report(pairs ...[2]string) {
	r.ReportMetric(0, "ns/op")
	r.ReportMetric(float64(r.peak>>20), "peak-MiB")
	for name := range r.seconds {
		r.ReportMetric(r.median(name), name+"-s")
		r.ReportMetric(100*(slices.Max(r.seconds[name])-slices.Min(r.seconds[name]))/r.median(name), name+"-spread-%")
	}
	for _, p := range pairs {
		r.ReportMetric(r.median(p[0])/r.median(p[1]), p[0]+"/"+p[1])
	}
}

func (r *race) debianRoot() {
	r.prepare(fmt.Sprintf(`mkdir root kernel; tar xf %q -C root --exclude './dev/*'; tar xf %q -C kernel ./boot ./lib/modules
		mv kernel/lib/modules root/usr/lib; mv kernel/boot root/esp; mkdir root/data`, fixtures.DebianRoot(r), fixtures.DebianKernel(r)))
}

const (
	cold   = "rm -rf out cache"
	change = "date +%N >root/esp/changed"
)

func BenchmarkDisk(b *testing.B) {
	r := newRace(b)
	r.debianRoot()
	for b.Loop() {
		r.timeFlushed("genimage", "rm -rf images tmp", "genimage")
		r.timeFlushed("tar", "rm -rf images tmp root.tar", "tar", "cf", "root.tar", "root")
		r.timeFlushed("cold", "rm root.tar; "+change+"; "+cold, "bootproof", "build", "os")
		r.time("unchanged", "", "bootproof", "build", "os")
		r.time("find", "", "find", "root", "-newer", "bootproof") // which asks for each file's times, as a build must
		r.timeFlushed("first-change", change, "bootproof", "build", "os")
		r.timeFlushed("next-change", change, "bootproof", "build", "os")
	}
	r.report([2]string{"cold", "genimage"}, [2]string{"cold", "tar"}, [2]string{"unchanged", "find"},
		[2]string{"first-change", "cold"}, [2]string{"next-change", "cold"})
}

// Each is started a hundred times in a row.
func BenchmarkVersion(b *testing.B) {
	r := newRace(b)
	r.prepare(`printf 'package main\nfunc main() {}\n' >empty.go; go build -o empty empty.go`)
	const repeat = `i=0; while [ $((i += 1)) -le 100 ]; do "$0" --version; done`
	for b.Loop() {
		r.time("empty", "", "sh", "-ec", repeat, "./empty")
		r.time("version", "", "sh", "-ec", repeat, "./bootproof")
	}
	r.report([2]string{"version", "empty"})
}

func BenchmarkSquashfs(b *testing.B) {
	r := newRace(b)
	r.debianRoot()
	for b.Loop() {
		r.timeFlushed("mksquashfs", "rm -f theirs",
			"mksquashfs", "root", "theirs", "-comp", "zstd", "-Xcompression-level", "3", "-quiet", "-no-progress")
		r.timeFlushed("cold", cold, "bootproof", "build", "root")
	}
	r.report([2]string{"cold", "mksquashfs"})
	b.ReportMetric(float64(fixtures.Open(b, r.dir+"/out/root.squashfs").Size())/float64(fixtures.Open(b, r.dir+"/theirs").Size()), "size/mksquashfs")
}

// plainBoots are the kernel's options in the baselines of run: the usual ones, and those that a guest gets.
var plainBoots = map[string]string{
	"qemu":       "console=ttyS0 quiet",
	"tuned-qemu": "console=ttyS0 quiet cryptomgr.notests no_timer_check tsc=reliable",
}

// The cache has the kernel unpacked, as it has after the first run.
func BenchmarkRun(b *testing.B) {
	r := newRace(b)
	r.prepare(fmt.Sprintf(`tar xf %q ./boot ./lib/modules; mkdir -p root/bin
		cp -L --parents /bin/busybox $(ldd /bin/busybox 2>/dev/null | grep -o '/[^ ]*') root; ln -s busybox root/bin/true
		printf '#!/bin/busybox sh\n/bin/busybox poweroff -f\n' >root/init; chmod +x root/init
		cd root; find . | cpio --quiet -o -H newc >../initrd`, fixtures.DebianKernel(b)))
	kernels, _ := filepath.Glob(r.dir + "/boot/vmlinuz-*")
	r.prepare(`mkdir -p deb/DEBIAN; cp -al boot lib deb; printf 'Package: k\nVersion: 1\nArchitecture: amd64\nMaintainer: none\nDescription: k\n' >deb/DEBIAN/control
		dpkg-deb -Znone -b deb kernel.deb`)
	runs := map[string][]string{
		"boot": {"--root", "root"}, "snapshot": {"--root", "root", "--snapshot"}, "host-boot": nil, "host-snapshot": {"--snapshot"},
	}
	run := func(name, as string) {
		r.time(as, "", "bootproof", slices.Concat([]string{"run", "--kernel", "kernel.deb"}, runs[name], []string{"--", "true"})...)
	}
	for name := range runs {
		run(name, "") // these fill the cache
	}
	delete(r.seconds, "")
	r.peak = 0
	for b.Loop() {
		for name, options := range plainBoots {
			r.time(name, "", "qemu-system-x86_64", "-M", machine(), "-cpu", "max", "-m", "512", "-nodefaults", "-display", "none",
				"-serial", "null", "-no-reboot", "-kernel", kernels[0], "-initrd", "initrd", "-append", options)
		}
		for name := range runs {
			run(name, name)
		}
	}
	var pairs [][2]string
	for name := range runs {
		for baseline := range plainBoots {
			pairs = append(pairs, [2]string{name, baseline})
		}
	}
	r.report(pairs...)
}

// machine is plain QEMU's, with the processor that bootproof would choose.
func machine() string {
	if host.New(os.Environ()).KVM(arch.AMD64) == nil {
		return "q35,accel=kvm:tcg"
	}
	return "q35"
}

// The guest switches itself off, so that plain QEMU has an end too.
func BenchmarkTest(b *testing.B) {
	r := newRace(b)
	firmware, err := host.New(os.Environ()).Firmware(arch.AMD64, host.Plain)
	fixtures.Check(b, err)
	r.time("", "", "bootproof", "build", "-f", "boot")
	for b.Loop() {
		r.time("qemu", fmt.Sprintf("cp %q vars", firmware.Vars), "qemu-system-x86_64", "-M", machine(), "-cpu", "max", "-m", "512",
			"-nodefaults", "-display", "none", "-serial", "file:serial", "-no-reboot", "-drive", "if=pflash,format=raw,readonly=on,file="+firmware.Code,
			"-drive", "if=pflash,format=raw,file=vars", "-drive", "if=virtio,format=raw,snapshot=on,file=out/off.img")
		r.time("test", "", "bootproof", "test", "-f", "boot", "--run", "off")
		report, err := runner.ParseReport([]byte(r.time("", "", "bootproof", "test", "-f", "boot", "--run", "saved|resumed", "-j1", "--json")))
		fixtures.Check(b, err)
		for _, t := range report.Tests {
			r.seconds[t.Name] = append(r.seconds[t.Name], time.Duration(t.Duration).Seconds())
		}
	}
	delete(r.seconds, "")
	r.report([2]string{"test", "qemu"}, [2]string{"resumed", "saved"})
}

// Each builds ext4, erofs and squashfs.
func BenchmarkTenTimesTheEntries(b *testing.B) {
	scale(b, `for d in $(seq $((n * 15))); do mkdir $n/$d; seq ${d}000 ${d}999 | (cd $n/$d; split -l1 -a3); done`)
}

func BenchmarkTenTimesTheBytes(b *testing.B) {
	scale(b, `head -c $((n * 100))M /dev/urandom >$n/file`)
}

func scale(b *testing.B, fill string) {
	b.Helper()
	r := newRace(b)
	r.prepare("for n in 1 10; do mkdir $n; " + fill + "; done")
	for b.Loop() {
		for _, n := range []string{"1", "10"} {
			r.time("x"+n, cold, "bootproof", "build", "-f", "scale/bootproof.hcl", "--var", "from=../"+n)
		}
	}
	r.report([2]string{"x10", "x1"})
}
