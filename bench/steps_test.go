package bench

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

// A server is a machine that is up, with Debian's sshd.
type server struct {
	*race
	vm *runner.VM
	// options lead the host's ssh and scp to it, with its key and with none of the user's settings.
	options []string
}

func startServer(b *testing.B, machine string) *server {
	b.Helper()
	r := newRace(b)
	image, err := filepath.Abs("../testscripts/testdata/server.hcl")
	fixtures.Check(b, err)
	r.prepare(fmt.Sprintf(`head -c 10M /dev/urandom >data; cd steps; cp %q .; ln -s %q server.tar
		ssh-keygen -q -t ed25519 -N '' -f id; ../bootproof build`, image, fixtures.DebianServer(b)))

	dir := filepath.Join(r.dir, "steps")
	spec, err := specs.Load(dir, specs.Options{})
	fixtures.Check(b, err)
	described, err := spec.Machine(machine, "")
	fixtures.Check(b, err)
	vm, err := runner.NewVM(described, io.Discard, runner.Options{Out: filepath.Join(dir, "out"), Env: os.Environ()})
	fixtures.Check(b, err)
	b.Cleanup(func() { fixtures.Check(b, vm.Close()) })

	ctx, cancel := context.WithTimeout(b.Context(), 10*time.Minute)
	defer cancel()
	fixtures.Check(b, vm.PowerOn(ctx, specs.BootOrder{}))
	fixtures.Check(b, vm.Await(ctx, &specs.Boot{Expect: []specs.Marker{{Text: "serving"}}}))
	fixtures.Check(b, vm.Step(ctx, command("true"))) // which logs in

	return &server{race: r, vm: vm, options: []string{
		"-F", "/dev/null", "-i", filepath.Join(dir, "id"), "-o", fmt.Sprint("Port=", vm.Observed().Ports["ssh"]),
		"-o", "IdentitiesOnly=yes", "-o", "BatchMode=yes", "-o", "StrictHostKeyChecking=no", "-o", "UserKnownHostsFile=/dev/null",
	}}
}

func command(exec string) specs.Action {
	return specs.Action{Run: &specs.Run{Exec: exec, ExitCode: new(0)}, Timeout: specs.DefaultTimeout}
}

// timeStep is [race.time] for a step.
func (s *server) timeStep(name string, step specs.Action) {
	s.Helper()
	start := time.Now()
	fixtures.Check(s, s.vm.Step(s.Context(), step))
	s.seconds[name] = append(s.seconds[name], time.Since(start).Seconds())
}

func BenchmarkStepRun(b *testing.B) {
	for _, way := range []string{"console", "ssh"} {
		b.Run(way, func(b *testing.B) {
			s := startServer(b, way)
			for b.Loop() {
				s.time("host-ssh", "", "ssh", append(s.options, "root@127.0.0.1", "true")...)
				s.timeStep("run", command("true"))
			}
			s.report([2]string{"run", "host-ssh"})
		})
	}
}

// Both write to memory, so that neither waits for what the other has left to flush.
// scp has to log in first, so "scp-only" is its time less that of a call of ssh.
func BenchmarkStepPut(b *testing.B) {
	s := startServer(b, "ssh")
	put := &specs.Put{Path: "/run/ours", From: specs.Input{Path: filepath.Join(s.dir, "data")}}
	for b.Loop() {
		s.time("host-ssh", "", "ssh", append(s.options, "root@127.0.0.1", "true")...)
		s.time("scp", "", "scp", append(s.options, "data", "root@127.0.0.1:/run/theirs")...)
		s.timeStep("put", specs.Action{Put: put, Timeout: specs.DefaultTimeout})
		fixtures.Check(b, s.vm.Step(b.Context(), command("cmp /run/ours /run/theirs && rm /run/ours /run/theirs")))
	}
	s.seconds["scp-only"] = []float64{s.median("scp") - s.median("host-ssh")}
	s.report([2]string{"put", "scp"}, [2]string{"put", "scp-only"})
}
