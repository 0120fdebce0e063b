package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/inspect"
	"github.com/bootproof/bootproof/internal/keys"
	"github.com/bootproof/bootproof/internal/tree"
)

type inspectFlags struct {
	inspect.Options
	json              bool
	certificates      []string
	list, extract, to string
}

func (a *app) inspectCommand() *cobra.Command {
	var flags inspectFlags
	cmd := &cobra.Command{
		Use:   "inspect IMAGE",
		Short: "Show an image's layout, what it will boot, and what would stop it",
		Args:  cobra.ExactArgs(1),
		RunE:  func(cmd *cobra.Command, args []string) error { return a.inspect(cmd.Context(), args[0], &flags) },
	}
	cmd.Flags().BoolVar(&flags.json, "json", false, "print the report as JSON")
	cmd.Flags().StringVar((*string)(&flags.Arch), "arch", "", "the machine's architecture: amd64 or arm64 (default: the loader's)")
	cmd.Flags().BoolVar(&flags.SecureBoot, "secure-boot", false, "every program must be signed")
	cmd.Flags().StringArrayVar(&flags.certificates, "certificate", nil, "every program must be signed under this certificate `FILE`")
	cmd.Flags().BoolVar(&flags.AllEntries, "all", false, "look inside every entry's initramfs, not only the default's")
	cmd.Flags().StringVar(&flags.list, "list", "", "list the files under `PARTITION:PATH`")
	cmd.Flags().StringVar(&flags.extract, "extract", "", "print the file at `PARTITION:PATH`")
	cmd.Flags().StringVar(&flags.to, "to", "", "with --extract, copy the file or folder to a new `PATH`")
	cmd.MarkFlagsMutuallyExclusive("json", "list", "extract")
	return cmd
}

func (a *app) inspect(ctx context.Context, name string, flags *inspectFlags) error {
	if flags.Arch != "" && flags.Arch != arch.AMD64 && flags.Arch != arch.ARM64 {
		return fmt.Errorf("--arch %s: want amd64 or arm64", flags.Arch)
	}
	if flags.to != "" && flags.extract == "" {
		return errors.New("--to needs --extract")
	}
	for _, file := range flags.certificates {
		c, err := keys.ReadCertificate(file)
		if err != nil {
			return err
		}
		flags.SecureBoot, flags.Trusted = true, append(flags.Trusted, c)
	}
	image, err := inspect.Open(ctx, host.New(a.env), name)
	if err != nil {
		return err
	}
	defer image.Close()
	disk, err := inspect.ReadDisk(image.Content)
	if err == nil {
		err = disk.CheckIsDisk()
	}
	if err == nil && flags.list+flags.extract != "" {
		err = a.showFiles(disk, flags)
	} else if err == nil {
		flags.Name, flags.FindDamage = name, true
		return a.showReport(inspect.Inspect(disk, flags.Options), image, flags.json)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (a *app) showFiles(disk *inspect.Disk, flags *inspectFlags) error {
	partition, name, _ := strings.Cut(flags.list+flags.extract, ":")
	if path.IsAbs(partition) {
		partition, name = "", flags.list+flags.extract
	}
	p, err := disk.Part(partition)
	if err != nil {
		return err
	}
	files, err := p.Files()
	if err != nil {
		return err
	}
	switch n := files.Find(name); {
	case n == nil:
		return fmt.Errorf("%s has no %s", p, name)
	case flags.list != "":
		for rest, n := range (&tree.Tree{Root: n}).All() {
			a.result("", "%s", describeFile(path.Join("/", name, rest), n))
		}
		return nil
	case flags.to != "":
		dir, err := os.OpenRoot(filepath.Dir(filepath.Clean(flags.to)))
		if err != nil {
			return err
		}
		defer dir.Close()
		return inspect.Extract(dir, filepath.Base(flags.to), n)
	case n.Kind != tree.File:
		return fmt.Errorf("%s is a %s; copy it with --to", name, n.Kind)
	default:
		_, err := io.Copy(a.stdout, tree.NewReader(n.Content))
		return err
	}
}

func describeFile(name string, n *tree.Node) string {
	letter := map[tree.Kind]string{tree.File: "-", tree.Dir: "d", tree.Symlink: "l", tree.CharDevice: "c", tree.BlockDevice: "b", tree.FIFO: "p"}
	var size int64
	if n.Kind == tree.File {
		size = n.Content.Size()
	}
	if n.Kind == tree.Symlink {
		name += " -> " + n.Target
	}
	return fmt.Sprintf("%s %04o %d:%d %10d %s", letter[n.Kind], n.Perm, n.UID, n.GID, size, strings.ReplaceAll(name, "\n", `\n`))
}

var severityColours = map[inspect.Severity]string{inspect.Error: red, inspect.Warning: yellow}

func (a *app) showReport(r *inspect.Report, image *inspect.Image, asJSON bool) error {
	if asJSON {
		if err := printJSON(a.screen, r); err != nil {
			return err
		}
	} else {
		a.result("", "%s", describeReport(r, image))
		for _, f := range r.Findings {
			a.result(severityColours[f.Severity], "%s: %s", f.Severity, f.Message)
		}
		for _, u := range r.Unchecked {
			a.result("", "not checked: %s", u.Message)
		}
	}
	if r.Messages(inspect.Error) != nil {
		return reported(exitFailed)
	}
	return nil
}

func describeReport(r *inspect.Report, image *inspect.Image) string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	table := cmp.Or(string(r.Table), "no partition table")
	fmt.Fprintf(w, "%s: %s, %s, %s %s\n", image.Name, image.Wrapping, bytesize.Format(r.Size), table, r.UUID)
	for _, p := range r.Partitions {
		var role string
		if p.Number > 0 && p.Number == r.Boot {
			role = "$BOOT"
		}
		filesystem := strings.TrimSpace(p.Filesystem.Format + " " + p.Filesystem.Label)
		fmt.Fprintf(w, "  %d\t%s\t%s\t%s\t%s\t%s\t%s\n", p.Number, p.Label, p.Type, bytesize.Format(p.Size), filesystem, p.UUID, role)
	}
	if r.Loader != nil {
		fmt.Fprintf(w, "\nloader: %s\n", describeLoader(r.Loader, r.Arch))
	}
	for _, e := range r.Entries {
		mark, tries := " ", ""
		if e.ID == r.Default {
			mark = "*"
		}
		if e.TriesLeft != nil {
			tries = fmt.Sprintf("tries left: %d", *e.TriesLeft)
		}
		fmt.Fprintf(w, "  %s %s\t%s\t%s\t%s\t%s\n", mark, e.ID, e.Title, e.Version, e.Program(), tries)
	}
	if r.Default != "" {
		fmt.Fprintf(w, "default: %s, as %s\n", r.Default, r.DefaultReason)
	}
	_ = w.Flush() // into memory
	lines := strings.Split(text.String(), "\n")
	for i := range lines {
		lines[i] = strings.TrimRight(lines[i], " ")
	}
	return strings.TrimSpace(strings.Join(lines, "\n"))
}

func describeLoader(l *inspect.Loader, a arch.Arch) string {
	if l.BIOS {
		return l.Kind + " for a BIOS, in the MBR"
	}
	text := fmt.Sprintf("%s for %s, at %s", strings.TrimSpace(l.Kind+" "+l.Version), a, l.Path)
	if l.Shim {
		text += ", behind a shim"
	}
	if l.Signers != nil {
		text += ", signed by " + strings.Join(l.Signers, " and ")
	}
	return text
}
