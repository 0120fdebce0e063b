package envelope_test

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/envelope"
)

var text = rapid.Map(rapid.SliceOf(rapid.OneOf(rapid.SampledFrom([]byte("'\"\\\n $`=")), rapid.ByteRange(1, 255))), func(b []byte) string { return string(b) })

func randomParams(t *rapid.T) *envelope.Params {
	flag := func() bool { return rapid.Bool().Draw(t, "flag") }
	p := &envelope.Params{
		Root:    rapid.SampledFrom([]envelope.Root{{}, {ReadOnly: true}, {Filesystem: "erofs"}}).Draw(t, "root"),
		Scratch: rapid.SampledFrom([]string{"", "vdb"}).Draw(t, "scratch"), Exec: text.Draw(t, "exec"),
		SwitchRoot: flag(), Net: flag(), Capture: flag(),
		Strategy: rapid.SampledFrom([]envelope.Strategy{envelope.OneShot, envelope.Snapshot, envelope.Agent}).Draw(t, "strategy"),
	}
	for _, tag := range rapid.SliceOfDistinct(rapid.StringMatching(`[A-Z0-9][\w.-]{0,30}`), rapid.ID).Draw(t, "tags") {
		if p.Shares = append(p.Shares, tag); flag() {
			p.ReadOnlyShares = append(p.ReadOnlyShares, tag)
		}
	}
	for _, name := range rapid.SliceOfN(rapid.StringMatching(`V[_a1]?`), 0, 5).Draw(t, "names") {
		p.Env = append(p.Env, envelope.Variable{Name: name, Value: text.Draw(t, "value")})
	}
	if p.Strategy == envelope.Agent {
		p.Display = envelope.Display{Width: rapid.IntRange(1, 8192).Draw(t, "width"), Height: 600}
	}
	if p.Strategy == envelope.Snapshot {
		p.GuestPort = rapid.Uint32().Draw(t, "port")
	}
	return p
}

func TestRoundTrip(t *testing.T) {
	fixtures.Property(t, func(t *rapid.T) {
		want := randomParams(t)
		data, err := want.Encode()
		fixtures.Check(t, err)
		if got, err := envelope.Decode(data); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v from\n%s", got, err, data)
		}
		if words := rapid.SliceOfN(text, 1, 4).Draw(t, "words"); !slices.Equal(envelope.Unquote(envelope.Quote(words...)), words) {
			t.Fatalf("%q do not survive quoting", words)
		}
	})
}

func TestAShellReadsIt(t *testing.T) {
	const script = `. /dev/stdin; printf '%s|%s|' "$VMETTE_SHARES" "$VMETTE_STRATEGY"; echo "$VMETTE_EXEC_B64" | base64 -d
		eval "$(echo "$VMETTE_ENV_B64" | base64 -d)"; sh -c 'printf "|%s" "$V"'`
	fixtures.Property(t, func(t *rapid.T) {
		p, last := randomParams(t), ""
		for _, v := range p.Env {
			if v.Name == "V" {
				last = v.Value
			}
		}
		data, _ := p.Encode()
		cmd := fixtures.Command(t, "sh", "-c", script)
		cmd.Stdin = strings.NewReader(string(data))
		if got, want := fixtures.Output(t, cmd), strings.Join(p.Shares, " ")+"|"+string(p.Strategy)+"|"+p.Exec+"|"+last; got != want {
			t.Fatalf("the shell has %q, want %q", got, want)
		}
	})
}

const sample = `VMETTE_PROTO_VERSION='1'
VMETTE_ROOTFS_MODE='block'
VMETTE_ROOTFS_FSTYPE='squashfs'
VMETTE_SCRATCH_DEV='vdb'
VMETTE_SHARES='work data'
VMETTE_EXEC_B64='dHJ1ZQ=='
VMETTE_ENV_B64='ZXhwb3J0IEE9J2InCg=='
VMETTE_SWITCH_ROOT='1'
VMETTE_NET='0'
VMETTE_CAPTURE='1'
VMETTE_STRATEGY='agent'
VMETTE_DISPLAY='1280x800'
`

func TestKeysAndTheirOrder(t *testing.T) {
	p, err := envelope.Decode([]byte("# a comment='x\n\nno sign\nFUTURE='1'\r\nVMETTE_NET='1'\n" + strings.Replace(sample, "x800", "X800", 1)))
	fixtures.Check(t, err)
	if data, _ := p.Encode(); string(data) != sample || p.Exec != "true" || p.Env[0] != (envelope.Variable{Name: "A", Value: "b"}) {
		t.Errorf("got %+v, which is\n%s", p, data)
	}
}

func TestWhatIsRefused(t *testing.T) {
	for line, want := range map[string]string{
		"VMETTE_PROTO_VERSION='2'\nVMETTE_NET=x": `has version "2"`,
		"VMETTE_PROTO_VERSION=''":                "VERSION is missing",
		"VMETTE_NET=1":                           "not in single quotes",
		"VMETTE_NET='yes'":                       "neither 0 nor 1",
		"VMETTE_ROOTFS_MODE='nfs'":               "neither share nor block",
		"VMETTE_EXEC_B64=''":                     "not the base64",
		"VMETTE_ENV_B64='dHJ1ZQ=='":              "not lines of export",
		"VMETTE_STRATEGY='snapshot'":             "PORT is missing",
		"VMETTE_STRATEGY='other'":                "no strategy",
		"VMETTE_DISPLAY='0x5'":                   "not a size",
		"VMETTE_SHARES='ctl'":                    "the guest's own",
		"VMETTE_SHARES='..'":                     "cannot name a share",
		"VMETTE_SHARES='a a'":                    "two shares",
	} {
		_, err := envelope.Decode([]byte(sample + line))
		fixtures.WantError(t, err, want)
	}
	for _, name := range []string{"", "1A", "A B", "é", "A;B"} {
		fixtures.WantError(t, envelope.Variable{Name: name}.Check(), "cannot name a variable")
	}
	for _, command := range []string{"true", "'a' b", "'a'; 'b'", "'a' ", "'a"} {
		if words := envelope.Unquote(command); words != nil {
			t.Errorf("%s needs a shell, and is taken for %q", command, words)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := envelope.Decode(data); err == nil {
			data, _ := p.Encode()
			if again, err := envelope.Decode(data); !reflect.DeepEqual(again, p) {
				t.Fatalf("%+v became %+v: %v", p, again, err)
			}
		}
	})
}
