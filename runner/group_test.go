package runner_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

const serverAndClient = `
	machine "server" {
	  drive "server" { size = "1MiB" }
	}
	machine "client" {
	  drive "client" { size = "1MiB" }
	}
	test "t" {
	  machines = [machine.server, machine.client]
	  timeout  = "1h"
	  %s
	}`

func blockOn(kind, machine string, lines ...string) string {
	return fmt.Sprintf("%s {\non = machine.%s\n%s\n}\n", kind, machine, strings.Join(lines, "\n"))
}

// standIns gives the server and the client acts of their own. It tells them apart by the names of their drives.
func standIns(t *testing.T, server, client string) runner.Options {
	t.Helper()
	self, err := os.Executable()
	fixtures.Check(t, err)
	script := fmt.Sprintf("#!/bin/sh\ncase $* in *serial=server*) acts=%s ;; *) acts=%s ;; esac\n%s=$acts exec %s\n",
		envelope.Quote(server), envelope.Quote(client), standInEnv, envelope.Quote(self))
	program := filepath.Join(fixtures.WriteFiles(t, map[string]string{"qemu": script}), "qemu")
	fixtures.Check(t, os.Chmod(program, 0o755))
	return runner.Options{Env: []string{"BOOTPROOF_QEMU=" + program, "GORACE=" + os.Getenv("GORACE")}}
}

func loadTwo(t *testing.T, blocks string) *specs.Spec {
	t.Helper()
	spec, err := specs.Load(fixtures.WriteFiles(t, map[string]string{"s.hcl": fmt.Sprintf(serverAndClient, blocks)}), specs.Options{})
	fixtures.Check(t, err)
	return spec
}

func runTwo(t *testing.T, opts runner.Options, blocks string) runner.Result {
	t.Helper()
	spec := loadTwo(t, blocks)
	run := runner.RunOptions{Logs: spec.Dir, Failures: spec.Dir, Detail: true, Warn: func(m string) { t.Error(m) }}
	results, err := runner.Run(t.Context(), []runner.Test{runner.SpecTest(spec.Tests[0], nil, opts)}, run)
	fixtures.Check(t, err)
	return results[0]
}

// The client would wait for an hour, so each of these ends only because the server is watched.
func TestAFaultInAMachineThatStandsByFailsTheTestAndReplays(t *testing.T) {
	blocks := blockOn("boot", "server", `expect = ["ready"]`, `reject = ["disk full"]`) + blockOn("boot", "client", `expect = ["never"]`)
	for acts, want := range map[string]runner.Fault{
		"ready\n|guest-shutdown": "poweroff",
		"ready\n|guest-reset":    "reboot",
		"ready\n|disk full\n":    runner.Rejected,
		"ready\n|crash":          runner.QEMUFailed,
	} {
		opts := standIns(t, acts, "booting\n")
		result := runTwo(t, opts, blocks)
		if f := result.Failure; f == nil || f.Fault != want || f.Machine != "server" || f.Boot != 1 {
			t.Fatalf("%q: got %s, want %s in the server", acts, result, want)
		}
		fixtures.WantText(t, result.String(), "boot 1: machine.server: ", "t@server.log")

		bundle, err := runner.OpenBundle(t.Context(), result.Bundle, opts)
		fixtures.Check(t, err)
		replayed, err := bundle.Replay(t.Context(), runner.ReplayOptions{})
		fixtures.Check(t, err)
		if replayed.Verdict != runner.CameBack || replayed.Failure.Machine != "server" {
			t.Errorf("%q: the replay gives %+v", acts, replayed)
		}
		fixtures.Check(t, bundle.Close())
	}
}

func TestAMachineThatHasEndedAsAskedIsNoFault(t *testing.T) {
	client := blockOn("boot", "client", `expect = ["done"]`)
	for acts, blocks := range map[string]string{
		"ready\n|guest-shutdown": blockOn("boot", "server", `outcome = "poweroff"`),
		"ready\n":                blockOn("boot", "server", `expect = ["ready"]`) + blockOn("steps", "server", "poweroff {}"),
	} {
		if result := runTwo(t, standIns(t, acts, "done\n"), blocks+client); result.Failure != nil {
			t.Errorf("%q: %s", acts, result)
		}
	}
}

func TestWhatABootAsksOfItsDrivesIsCheckedWhenItEnds(t *testing.T) {
	result := runTwo(t, standIns(t, "ready\n", "done\n"),
		blockOn("boot", "server", `expect = ["ready"]`, `file "/missing" {}`)+blockOn("boot", "client", `expect = ["done"]`))
	if f := result.Failure; f == nil || f.Fault != runner.WrongState || f.Machine != "server" || f.Boot != 1 {
		t.Errorf("got %s", result)
	}
}

func TestLogsAndReportsCoverEveryMachine(t *testing.T) {
	result := runTwo(t, standIns(t, "ready\nstill there\n", "<done>\nno line end"),
		blockOn("boot", "server", `expect = ["ready"]`)+
			blockOn("boot", "client", `expect = ["<done>", "no line end"]`)+
			blockOn("steps", "server", `expect = ["still there"]`)+
			blockOn("boot", "server", `expect = ["ready"]`, `reject = ["ready"]`))
	fixtures.WantText(t, result.String(), "boot 3: machine.server: the rejected text")

	var machines []string
	for _, boot := range result.Boots {
		machines = append(machines, boot.Machine)
	}
	fixtures.WantText(t, fmt.Sprint(machines), "[server client server]")
	if server, client := result.Boots[0], result.Boots[1]; client.Start <= server.Start || client.Start >= server.Start+server.Duration {
		t.Errorf("the client came on at %d, and the server was on from %d for %d", client.Start, server.Start, server.Duration)
	}
	fixtures.WantText(t, fixtures.ReadFile(t, result.Log), "[server] still there\n", "[client] <done>\n", "[client] no line end\n")
	if got := fixtures.ReadFile(t, result.MachineLogs["client"]); got != "<done>\nno line end" {
		t.Errorf("the client's log has %q", got)
	}

	report := runner.Report{Tests: []runner.Result{result}}
	var asJSON, junit, page strings.Builder
	fixtures.Check(t, report.WriteJSON(&asJSON))
	fixtures.Check(t, report.WriteJUnit(&junit))
	fixtures.Check(t, report.WriteHTML(&page))
	fixtures.WantText(t, asJSON.String(), `"machine": "client"`, `"machine_logs"`)
	fixtures.WantText(t, junit.String(), `message="machine.server: the rejected text`)
	fixtures.WantText(t, page.String(), `<span class="fail">server</span><div class="bar lane">`, `<span>client</span><div class="bar lane">`,
		`<b>client</b> <mark>&lt;done&gt;</mark>`)
}

func TestCheckpointsAndSweepsAreRefusedBesideOtherMachines(t *testing.T) {
	spec := loadTwo(t, blockOn("boot", "server", `from = "server"`)+blockOn("boot", "client", `from = "client"`))
	opts := standIns(t, "ready\n", "ready\n")
	var group runner.Group
	var last *runner.VM
	for _, m := range spec.Machines {
		vm, err := runner.NewVM(m, io.Discard, opts)
		fixtures.Check(t, err)
		t.Cleanup(func() { fixtures.Check(t, vm.Close()) })
		fixtures.Check(t, group.Add(vm))
		last = vm
	}
	fixtures.Check(t, last.PowerOn(t.Context(), specs.BootOrder{}))
	fixtures.WantError(t, last.Checkpoint(t.Context(), "c"), "a checkpoint is of one machine, and this test has 2")
	_, err := last.Sweep(t.Context(), specs.Sweep{}, nil)
	fixtures.WantError(t, err, "a sweep of power cuts is of one machine, and this test has 2")
}
