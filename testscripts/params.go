package testscripts

import (
	"context"
	"maps"
	"path/filepath"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

// Options configure the commands. The zero value suits scripts that hold their own spec.
type Options struct {
	// Env is the host's environment, as KEY=value strings. Scripts inherit from
	// it the place of the cache, SOURCE_DATE_EPOCH and all that starts with BOOTPROOF_.
	Env []string
	// Spec is the spec of scripts that have no .hcl file. Empty means none.
	Spec string
	// Load holds the variables for Spec, and the folder that it is relative to.
	Load specs.Options
	// Out is the folder in which scripts under go test leave logs/TEST.log and, if they fail, failures/TEST.bundle. Empty means none.
	Out string
	// NoCache, Offline and Locked are as for the builder.
	NoCache, Offline, Locked bool
	// Checkpoints, unless nil, let scripts share the machines that the tests of Spec save.
	Checkpoints *runner.Checkpoints
}

// Params returns p with bootproof's commands added. Commands of p's own win.
func Params(p testscript.Params, opts Options) testscript.Params {
	return withCommands(p, func() *script { return &script{ctx: context.Background(), opts: opts} })
}

func withCommands(p testscript.Params, newScript func() *script) testscript.Params {
	own, setup := p.Cmds, p.Setup
	p.Cmds = map[string]func(*testscript.TestScript, bool, []string){}
	for name, c := range commands() {
		p.Cmds[name] = c.run
	}
	maps.Copy(p.Cmds, own)

	p.Setup = func(env *testscript.Env) error {
		s := newScript()
		inherit(env, s.opts.Env)
		env.Values[scriptKey{}] = s
		if t, ok := env.T().(goTest); ok && s.opts.Out != "" {
			finish, err := s.startJob(t)
			if err != nil {
				return err
			}
			env.Defer(finish)
		}
		env.Defer(s.end)
		env.Defer(func() { s.conclude(env.T()) })
		s.params, s.first, s.onIsTheUsers = p, env, own["on"] != nil
		if setup != nil {
			return setup(env)
		}
		return nil
	}
	return p
}

// inherit shares the user's cache: a script has no home, and would otherwise fetch its own kernel.
func inherit(env *testscript.Env, outer []string) {
	for _, kv := range outer {
		if strings.HasPrefix(kv, "BOOTPROOF_") || strings.HasPrefix(kv, "SOURCE_DATE_EPOCH=") {
			env.Vars = append(env.Vars, kv)
		}
	}
	if dir, err := host.New(outer).CacheDir(); err == nil {
		env.Setenv("XDG_CACHE_HOME", filepath.Dir(dir))
	}
}
