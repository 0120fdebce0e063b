package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/runner"
)

// reportFlags are the flags of every command that has results.
type reportFlags struct {
	junit, html string
	json        bool
}

func (f *reportFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.junit, "junit", "", "also write the results to `FILE` as JUnit XML")
	cmd.Flags().StringVar(&f.html, "html", "", "also write the results to `FILE` as one web page")
	cmd.Flags().BoolVar(&f.json, "json", false, "print the results as JSON")
}

func (a *app) reportCommand() *cobra.Command {
	var flags reportFlags
	cmd := &cobra.Command{
		Use:   "report RESULTS.json...",
		Short: "Merge what test --json has printed, as in each shard, into one report",
		Args:  cobra.MinimumNArgs(1),
		RunE:  func(_ *cobra.Command, files []string) error { return a.merge(&flags, files) },
	}
	flags.register(cmd)
	return cmd
}

func (a *app) merge(flags *reportFlags, files []string) error {
	reports := make([]runner.Report, len(files))
	for i, file := range files {
		if err := flags.checkNotWritten(file); err != nil {
			return err
		}
		text, err := readResults(file)
		if err != nil {
			return err
		}
		if reports[i], err = runner.ParseReport(text); err != nil {
			return fmt.Errorf("%s: %w", file, err)
		}
	}
	merged, err := runner.Merge(reports...)
	if err != nil {
		return err
	}
	for _, r := range merged.Tests {
		a.showResult(r, flags.json)
	}
	return a.report(merged, flags)
}

// readResults reads a file of results, which can hold every line of every console.
func readResults(path string) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		return textfile.ReadUpTo(path, limits.Results)
	}
	return textfile.ReadUpTo(path, limits.InMemory) // nothing says that a pipe will end
}

// checkNotWritten refuses an input that a report would replace.
func (f *reportFlags) checkNotWritten(input string) error {
	info, _ := os.Stat(input) // reading it reports the error
	if info == nil || !info.Mode().IsRegular() {
		return nil // there is nothing to lose
	}
	for _, output := range []string{f.junit, f.html} {
		if other, err := os.Stat(output); err == nil && os.SameFile(info, other) {
			return fmt.Errorf("%s is an input, and the report would replace it; name another file", output)
		}
	}
	return nil
}

// showResult leaves stdout to the JSON document, if there is to be one.
func (a *app) showResult(r runner.Result, json bool) {
	to := a.stdout
	if json {
		to = a.stderr
	}
	a.print(to, map[runner.Status]string{runner.Pass: green, runner.Fail: red, runner.Skip: yellow}[r.Status()], r.String())
	if a.actions && r.Failure != nil {
		fmt.Fprintln(to, annotation(r))
	}
}

func (a *app) report(r runner.Report, flags *reportFlags) (err error) {
	passed, failed := runner.Count(r.Tests, runner.Pass), runner.Count(r.Tests, runner.Fail)
	if flags.json {
		err = r.WriteJSON(a.stdout)
	} else if skipped := runner.Count(r.Tests, runner.Skip); skipped > 0 {
		a.result("", "%d passed, %d failed, %d skipped", passed, failed, skipped)
	} else {
		a.result("", "%d passed, %d failed", passed, failed)
	}
	if err = errors.Join(err, writeReport(flags.junit, r.WriteJUnit), writeReport(flags.html, r.WriteHTML)); err == nil && failed > 0 {
		return reported(exitFailed)
	}
	return err
}

func writeReport(path string, write func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	var text bytes.Buffer
	if err := errors.Join(write(&text), os.MkdirAll(filepath.Dir(path), 0o777)); err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o666)
}
