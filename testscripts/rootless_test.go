package testscripts_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

// asNobody makes cmd run in a new folder, with no home and no cache. Only root
// can also become nobody; anyone else is an ordinary user already.
func asNobody(t *testing.T, cmd *exec.Cmd, env ...string) *exec.Cmd {
	t.Helper()
	const nobody = 65534
	cmd.Env = append([]string{"HOME=/nonexistent", "TMPDIR=" + filepath.Dir(cmd.Dir)}, env...)
	if os.Getuid() == 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return cmd
}

// openFolders returns folders that any user can reach and write to.
func openFolders(t *testing.T, names ...string) (dirs []string) {
	t.Helper()
	parent := t.TempDir()
	for _, name := range names {
		dirs = append(dirs, filepath.Join(parent, name))
		fixtures.Check(t, os.Mkdir(filepath.Join(parent, name), 0o700))
	}
	for _, dir := range append([]string{filepath.Dir(parent), parent}, dirs...) {
		fixtures.Check(t, os.Chmod(dir, 0o777))
	}
	return dirs
}

func TestOrdinaryUserGoesFromInitToPass(t *testing.T) {
	needsBoots(t)
	t.Parallel()
	dir := openFolders(t, "empty")[0]
	fixtures.Output(t, asNobody(t, bootproof(dir, "init")))
	fixtures.WantText(t, fixtures.Output(t, asNobody(t, bootproof(dir, "test"), "PATH=/usr/bin:/bin")), "1 passed, 0 failed")
	runAsNobody(t, dir)
}

func TestNobodyWithNoPathBuildsTheSameBytes(t *testing.T) {
	needsBoots(t)
	t.Parallel()
	dirs := openFolders(t, "one", "another folder")
	build := func(dir, umask string) *exec.Cmd {
		fixtures.Judge(t, "cp", fixtures.DebianRoot(t), filepath.Join(dir, "debian.tar"))
		fixtures.Output(t, bootproof(dir, "init", "debian"))
		fixtures.Judge(t, "chmod", "-R", "a+r", dir)
		cmd := exec.Command("/bin/sh", "-c", `umask "$1" && exec "$0" build`, filepath.Join(binDir, "bootproof"), umask)
		cmd.Dir = dir
		return cmd
	}
	fixtures.Output(t, asNobody(t, build(dirs[0], "077"), "PATH=", "TZ=Pacific/Kiritimati"))

	// This build has a cache of its own, with the same kernel and a newly compiled init.
	other := build(dirs[1], "002")
	cache := filepath.Join(dirs[1], "cache")
	fixtures.Judge(t, "sh", "-c", `mkdir -p "$1/bootproof" && find "$0"/bootproof-cache-*/bootproof -maxdepth 1 -name 'package-*' -exec cp -r {} "$1/bootproof" ';'`,
		filepath.Dir(dirs[0]), cache)
	other.Env = append(os.Environ(), "TZ=America/St_Johns", "XDG_CACHE_HOME="+cache, "GOMAXPROCS=5")
	fixtures.Output(t, other)
	fixtures.Judge(t, "diff", "-r", filepath.Join(dirs[0], "out"), filepath.Join(dirs[1], "out"))
}
