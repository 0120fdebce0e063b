package testscripts_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/internal/host"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/testscripts"
)

// binDir holds the bootproof command, as "go install" leaves it. Every user may run it.
var binDir string

func TestMain(m *testing.M) {
	if err := install(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(binDir)
	m.Run()
}

func install() (err error) {
	if binDir, err = os.MkdirTemp("", "bootproof-bin-"); err != nil {
		return err
	}
	cmd := exec.Command("go", "install", "../cmd/bootproof")
	cmd.Env, cmd.Stderr = append(os.Environ(), "GOBIN="+binDir), os.Stderr
	if err := cmd.Run(); err != nil {
		return err
	}
	return os.Chmod(binDir, 0o755)
}

// TestCommandLine runs the scripts that need no kernel.
func TestCommandLine(t *testing.T) { runScripts(t, "testdata/cli") }

func TestBoot(t *testing.T) {
	needsBoots(t)
	runScripts(t, "testdata/boot")
}

func TestLongBoot(t *testing.T) {
	if !fixtures.Long() {
		t.Skip("only for make test-long")
	}
	runScripts(t, "testdata/long")
}

func needsBoots(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("-short boots nothing")
	}
}

func runScripts(t *testing.T, dir string) {
	testdata, err := filepath.Abs("testdata")
	fixtures.Check(t, err)
	goCache := strings.TrimSpace(fixtures.Judge(t, "go", "env", "GOCACHE"))
	testscript.Run(t, testscripts.Params(testscript.Params{
		Dir:                dir,
		RequireUniqueNames: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", binDir+":"+env.Getenv("PATH")+":/usr/sbin:/sbin")
			env.Setenv("TESTDATA", testdata)
			env.Setenv("LC_ALL", "C.UTF-8")
			env.Setenv("SHARED_CACHE", env.Getenv("XDG_CACHE_HOME"))
			env.Setenv("HOST_GOCACHE", goCache)
			env.Setenv("GORACE", os.Getenv("GORACE"))
			env.Setenv("HOST_HOME", os.Getenv("HOME"))
			return nil
		},
		Condition: func(name string) (bool, error) {
			switch name {
			case "long":
				return fixtures.Long(), nil
			case "virtiofsd":
				return host.New(os.Environ()).Virtiofsd().Program != "", nil
			}
			return false, fmt.Errorf("unknown condition %q", name)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"status": status,
			"busybox-root": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Check(ts.Exec("sh", "-ec", busyboxRoot, ts.MkAbs(args[0])))
			},
			"debian-root": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Check(os.Symlink(debianRoot(t, args[0]), ts.MkAbs(args[len(args)-1])))
			},
		},
	}, testscripts.Options{Env: os.Environ()}))
}

// debianRoot returns the tarball that the first argument of debian-root asks for.
func debianRoot(t *testing.T, flag string) string {
	switch flag {
	case "-server":
		return fixtures.DebianServer(t)
	case "-cloud":
		return fixtures.DebianCloud(t)
	}
	return fixtures.DebianRoot(t)
}

// busyboxRoot fills the folder $0 with busybox, its libraries if it has any, and its links.
const busyboxRoot = `mkdir -p "$0/bin"
	cp -L --parents /bin/busybox $(ldd /bin/busybox 2>/dev/null | grep -o '/[^ ]*') "$0"
	for applet in $(/bin/busybox --list | grep -vx busybox); do ln -s busybox "$0/bin/$applet"; done`

// status runs a program that must exit with the status that comes first.
func status(ts *testscript.TestScript, _ bool, args []string) {
	got := 0
	if exit, ok := ts.Exec(args[1], args[2:]...).(interface{ ExitCode() int }); ok {
		got = exit.ExitCode()
	}
	if strconv.Itoa(got) != args[0] {
		ts.Fatalf("exit status %d, want %s", got, args[0])
	}
}
