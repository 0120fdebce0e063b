// Package builder turns a spec into image files and a manifest.
//
// It needs no privilege and no helper programs, and equal inputs give equal
// bytes. Outputs appear together once all are complete, so a build that fails
// or is killed leaves the last good ones.
package builder

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/bootproof/bootproof/builder/internal/kernel"
	"github.com/bootproof/bootproof/builder/internal/sbom"
	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// Options say where and how to build. The zero value builds quietly into "out".
type Options struct {
	// Out is the output folder. Empty means "out".
	Out string
	// Env holds KEY=value strings, which locate the cache and the Go toolchain.
	// Proxies and registry credentials come from the process's own environment.
	Env []string
	// NoCache neither reads nor fills the build cache. A downloaded kernel and
	// the compiled built-in init are tools, and are still kept.
	NoCache bool
	// Offline makes it an error to need anything that is not in the cache.
	Offline bool
	// Locked makes it an error to need anything that bootproof.lock does not pin.
	Locked bool
	// Sandbox is where install and run steps execute. Empty means [SandboxAuto].
	Sandbox Sandbox
	// Checksums also writes SHA256SUMS, and SBOM sbom.spdx.json.
	Checksums, SBOM bool
	// Signers sign in place of a key file, by the name of their secure_boot block. They must have RSA keys.
	Signers map[string]crypto.Signer
	// ExportDigests, unless empty, is a folder for the digests that lack a signature. Build then returns those, and changes no output.
	ExportDigests string
	// Progress hears of each step as it starts, and Warn of what is probably a mistake. Nil drops them.
	Progress, Warn func(message string)
	// Advance, unless nil, hears how far a long step has come, a few times a second.
	Advance func(step string, percent int)
}

// An Artifact describes a file that was built, as manifest.json does.
type Artifact = manifest.Artifact

// Targets returns the artifacts with the given names, such as "os", "disk.os"
// or "os.img". With no names it returns them all.
func Targets(spec *specs.Spec, names ...string) ([]specs.Artifact, error) {
	if len(names) == 0 {
		return spec.Artifacts, nil
	}
	byName := map[string][]specs.Artifact{}
	var known []string
	for _, a := range spec.Artifacts {
		for _, name := range []string{a.Header().Name, a.Header().Address(), a.File()} {
			byName[name] = append(byName[name], a)
		}
		known = append(known, a.Header().Name, a.Header().Address())
	}
	var targets []specs.Artifact
	for _, name := range names {
		if byName[name] == nil {
			return nil, fmt.Errorf("the spec has no artifact %q%s", name, suggest.Hint(name, known))
		}
		targets = append(targets, byName[name]...)
	}
	return targets, nil
}

// Build builds the targets and the artifacts that they contain, and returns
// them all. An output that already has the right bytes is left as it is.
func Build(ctx context.Context, spec *specs.Spec, targets []specs.Artifact, opts Options) ([]Artifact, error) {
	// Each try that meets a damaged entry of the cache removes it. A disk that keeps damaging them ends the build.
	const maxTries = 20
	for try := 1; ; try++ {
		built, err := tryBuild(ctx, spec, targets, opts)
		if !errors.Is(err, cache.ErrDamaged) || try == maxTries {
			return built, err
		}
	}
}

func tryBuild(ctx context.Context, spec *specs.Spec, targets []specs.Artifact, opts Options) (built []Artifact, err error) {
	b, err := newBuild(ctx, spec, opts)
	if err != nil {
		return nil, explainHostError(err)
	}
	defer func() {
		if damage := b.sources.Cache.Damage(); damage != nil {
			err = damage // any other error may follow from it
		}
		err = explainHostError(errors.Join(err, b.sources.Close(), b.out.close()))
		if err := b.sources.Cache.Trim(b.sources.Started); err != nil {
			b.Warn("the cache could not be pruned: " + err.Error())
		}
	}()
	for _, target := range withBlockMaps(spec, targets) {
		if _, err := b.artifact(ctx, target); err != nil {
			return nil, err
		}
	}
	if err := b.sources.Cache.Damage(); err != nil {
		return nil, err
	}
	b.saveLock()
	if b.ExportDigests != "" {
		return b.exportDigests()
	}
	var artifacts []*artifact
	for _, a := range spec.Artifacts {
		if p := b.artifacts[a].value; p != nil {
			artifacts, built = append(artifacts, p), append(built, p.record)
		}
	}
	m, err := b.writeReports(ctx, artifacts)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(b.sources.Verify(), b.sources.Cache.Damage()); err != nil {
		return nil, err
	}
	return built, b.out.commit(m, b.Warn)
}

// A build makes each thing once, when it is first needed.
type build struct {
	Options
	spec    *specs.Spec
	host    host.Host
	out     *output
	sources *source.Reader
	// results keeps what is slow to make. It is sources, unless all is to be made again.
	results *source.Reader
	// planOnly keeps artifacts out of the output folder.
	planOnly bool

	trees     map[*specs.Tree]made[*tree.Tree]
	kernels   map[*specs.Kernel]made[*kernel.Kernel]
	artifacts map[specs.Artifact]made[*artifact]
	verities  map[*specs.Partition]made[*verified]
	releases  map[*specs.Installer]made[release]
	// environments has that of the container image that was last unpacked at a tree's root.
	environments map[*tree.Tree][]string
	// parts are what has gone into the thing that is being made, if an SBOM is wanted.
	parts []sbom.Component

	repositories repositories
	// lock is nil until it is needed.
	lock *lock

	sandboxes sandboxes

	unsigned    []*missingSignature
	privateKeys func() []tree.Content
}

func newBuild(ctx context.Context, spec *specs.Spec, opts Options) (b *build, err error) {
	for _, callback := range []*func(string){&opts.Progress, &opts.Warn} {
		if *callback == nil {
			*callback = func(string) {}
		}
	}
	b = &build{
		Options: opts, spec: spec, host: host.New(opts.Env),
		trees: map[*specs.Tree]made[*tree.Tree]{}, kernels: map[*specs.Kernel]made[*kernel.Kernel]{},
		artifacts: map[specs.Artifact]made[*artifact]{}, verities: map[*specs.Partition]made[*verified]{},
		releases:     map[*specs.Installer]made[release]{},
		environments: map[*tree.Tree][]string{},
		privateKeys:  sync.OnceValue(func() []tree.Content { return readPrivateKeys(spec) }),
	}
	var c *cache.Cache
	if !opts.NoCache {
		// A host with no place for a cache can still build.
		if c, err = cache.Open(b.host); err != nil && !errors.As(err, new(*host.LackError)) {
			return nil, err
		}
	}
	if b.out, err = openOutput(ctx, cmp.Or(opts.Out, "out"), c); err != nil {
		return nil, err
	}
	b.sources = &source.Reader{
		Cache: c, Temp: b.out.staging(), Started: time.Now(), Offline: opts.Offline, Own: b.ownFiles(), Step: b.step, Warn: opts.Warn,
	}
	b.results, b.planOnly = b.sources, opts.ExportDigests != ""
	return b, nil
}

// step announces a step and returns its meter.
func (b *build) step(name string) layout.Meter {
	const interval = 250 * time.Millisecond
	if b.Progress(name); b.Advance == nil {
		return nil
	}
	var mu sync.Mutex
	last := time.Now()
	return func(done, total int64) {
		mu.Lock()
		defer mu.Unlock()
		if total > 0 && time.Since(last) >= interval {
			last = time.Now()
			b.Advance(name, int(100*done/total))
		}
	}
}

type made[V any] struct {
	value V
	parts []sbom.Component
}

// once returns what done holds for key, and makes it first if need be.
func once[K comparable, V any](b *build, done map[K]made[V], key K, create func() (V, error)) (V, error) {
	if _, ok := done[key]; !ok {
		outer := b.parts
		b.parts = nil
		v, err := create()
		if err != nil {
			return v, err
		}
		done[key], b.parts = made[V]{v, b.parts}, outer
	}
	b.parts = append(b.parts, done[key].parts...)
	return done[key].value, nil
}

// An artifact is one that has been planned. Others that hold it refer to its plan, and not to its file.
type artifact struct {
	image  *layout.Image
	record manifest.Artifact
	parts  []sbom.Component
}

func (b *build) artifact(ctx context.Context, a specs.Artifact) (*artifact, error) {
	return once(b, b.artifacts, a, func() (p *artifact, err error) {
		block := a.Header()
		p = &artifact{record: manifest.Artifact{Name: block.Name, Kind: block.Type, File: a.File()}}
		switch a := a.(type) {
		case *specs.Initramfs:
			p.image, err = b.planInitramfs(ctx, a, &p.record)
		case *specs.Filesystem:
			p.image, err = b.planFilesystem(ctx, a, &p.record)
		case *specs.Disk:
			p.image, err = b.planDisk(ctx, a, &p.record)
		case *specs.UKI:
			p.image, err = b.planUKI(ctx, a, &p.record)
		case *specs.Export:
			p.image, err = b.planExport(ctx, a, &p.record)
		case *specs.DirectKernel:
			p.image, err = b.planDirectKernel(ctx, a, &p.record)
		case *specs.GuestInitramfs:
			p.image, err = b.planGuestInitramfs(ctx, a.Guest, &p.record)
		case *specs.Media:
			p.image, err = b.planMedia(ctx, a)
		case *specs.MediaFile:
			p.image, err = b.planMediaFile(ctx, a)
		case *specs.Download:
			p.image, _, err = b.planCopy(ctx, a.From)
		}
		if err == nil {
			p.record.Size, p.parts = p.image.Size(), b.parts
		}
		if err == nil && !b.planOnly {
			err = b.out.stage(ctx, a.File(), p.image, b.step)
		}
		return p, blame(block, err)
	})
}

// A blamedError starts with the place in the spec that caused it.
type blamedError struct{ error }

func (e blamedError) Unwrap() error { return e.error }

// blame names block as the cause of err, unless a block nearer to it is named already.
func blame(block *specs.Block, err error) error {
	if err == nil || errors.As(err, new(blamedError)) {
		return err
	}
	return blamedError{block.Wrap(err)}
}

// explainHostError marks errors that no change to the spec would mend.
func explainHostError(err error) error {
	full := []error{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG}
	if pathErr, ok := errors.AsType[*os.PathError](err); ok && slices.Contains(full, pathErr.Err) {
		return &host.LackError{
			What: fmt.Sprintf("disk space (%v)", pathErr),
			Fix:  `free some, as with "bootproof cache prune", or choose another place with -o or XDG_CACHE_HOME; earlier outputs are unchanged`,
		}
	}
	return err
}
