package compression_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/tree"
)

// packers are the real tools, with the options that change their formats. The first of each method is its usual form.
var packers = map[compression.Method][]string{
	compression.Gzip:     {"gzip", "gzip -1 --rsyncable"},
	compression.Bzip2:    {"bzip2 -1"},
	compression.XZ:       {"xz -0", "xz -0 -Cnone --block-size=50000", "xz -0 -Csha256 -T2", "xz -Ccrc32 --x86 --lzma2=dict=64KiB"},
	compression.LZMA:     {"xz -0 -Flzma", "xz -Flzma --lzma1=dict=96KiB,lc=0,lp=2,pb=1"},
	compression.Lzip:     {"lzip -0", "lzip -s 80KiB"},
	compression.Zstd:     {"zstd", "zstd --no-check -1", `cat >"$0/f"; zstd -c "$0/f"`},
	compression.LZ4:      {"lz4", "lz4 -B4 -BD -BX --no-frame-crc", `cat >"$0/f"; lz4 -c --content-size "$0/f"`, "lz4 -l"},
	compression.LZO:      {"lzop", "lzop -9 --crc32", "lzop -1 -F", `cat >"$0/f"; lzop -c -C "$0/f"`},
	compression.Compress: {"compress -f", "compress -f -b 10", "compress -f -b 12"},
}

func pack(t testing.TB, script string, data []byte) []byte {
	cmd := fixtures.Command(t, "sh", "-c", script, t.TempDir())
	cmd.Stdin = bytes.NewReader(data)
	return []byte(fixtures.Output(t, cmd))
}

// sample returns runs of text, zeros and noise, so that every kind of block is used.
func sample(seed uint64, size int) []byte {
	random := rand.New(rand.NewPCG(seed, 0))
	var data []byte
	for kind := 0; len(data) < size; kind++ {
		length := size/5 + random.IntN(size/5+1) + 1
		switch kind % 3 {
		case 0:
			for end := len(data) + length; len(data) < end; {
				data = fmt.Appendf(data, "word%d ", random.IntN(300))
			}
		case 1:
			data = append(data, fixtures.Noise(random.Uint64(), length)...)
		default:
			data = append(data, make([]byte, length)...)
		}
	}
	return data[:size]
}

func inflate(parts ...[]byte) ([]byte, error) {
	plain, err := compression.Inflate(tree.Bytes(slices.Concat(parts...)))
	data, _ := plain.(tree.Bytes)
	return data, err
}

// hasEnd reports whether a format marks the end of a stream.
func hasEnd(script string) bool { return script != "lz4 -l" && !strings.HasPrefix(script, "compress") }

func TestReadsWhatTheToolsWrite(t *testing.T) {
	sizes := []int{0, 1, 300_000}
	if fixtures.Long() {
		sizes = append(sizes, 255, 256, 65_536, 70_001, 1<<20+3, 9<<20)
	}
	for method, scripts := range packers {
		for seed, script := range scripts {
			for _, size := range sizes {
				want := sample(uint64(seed), size)
				packed := pack(t, script, want)
				if got, _ := compression.Detect(tree.Bytes(packed)); got != method {
					t.Errorf("%s of %d bytes is taken for %s", script, size, got)
				}
				if got, err := inflate(packed); err != nil || !bytes.Equal(got, want) {
					t.Errorf("%s of %d bytes: got %d, %v", script, size, len(got), err)
				}
				if !hasEnd(script) {
					continue
				}
				_, length, err := method.InflateFirst(tree.Bytes(string(packed)+"more"), int64(size))
				if err != nil || length != int64(len(packed)) {
					t.Errorf("%s of %d bytes ends at %d, not %d: %v", script, size, length, len(packed), err)
				}
			}
		}
	}
}

func TestWhatFollowsAStream(t *testing.T) {
	data := sample(1, 3000)
	twice := slices.Concat(data, data)
	for method, scripts := range packers {
		if method == compression.Compress {
			continue // it has no end
		}
		for _, script := range scripts {
			packed := pack(t, script, data)
			for _, padding := range []int{0, 1, 2, 513} {
				zeros := make([]byte, padding)
				if got, err := inflate(packed, zeros, packed, zeros); err != nil || !bytes.Equal(got, twice) {
					t.Errorf("%s twice, with %d zeros: got %d bytes, %v", script, padding, len(got), err)
				}
			}
			for _, garbage := range []string{"x", "a signature"} {
				got, err := inflate(packed, []byte(garbage))
				if !errors.Is(err, compression.ErrTrailingData) || !bytes.Equal(got, data) {
					t.Errorf("%s and %q: got %d bytes, %v", script, garbage, len(got), err)
				}
			}
		}
	}
}

func TestSkippableFrames(t *testing.T) {
	skippable := []byte("\x53\x2a\x4d\x18\x02\x00\x00\x00ab")
	for _, script := range []string{"zstd", "lz4"} {
		packed := pack(t, script, []byte("a"))
		if got, err := inflate(packed, skippable, packed, skippable); err != nil || string(got) != "aa" {
			t.Errorf("%s: got %q, %v", script, got, err)
		}
	}
}

func TestCutOrChangedStreamIsAnError(t *testing.T) {
	data := sample(2, 300)
	for method, scripts := range packers {
		if !hasEnd(scripts[0]) {
			continue
		}
		packed := pack(t, scripts[0], data)
		for length := 16; length < len(packed); length++ {
			if _, err := inflate(packed[:length]); !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("%s cut to %d of %d bytes: %v", method, length, len(packed), err)
			}
		}
		packed[len(packed)/2] ^= 1
		if _, err := inflate(packed); err == nil {
			t.Errorf("%s with a changed bit is read", method)
		}
	}
}

func TestLimitsAreNotDamage(t *testing.T) {
	hugeDictionary := pack(t, "xz -0 -Flzma", []byte("a"))
	copy(hugeDictionary[1:], "\x00\x00\x00\x40")
	_, dictionaryErr := inflate(hugeDictionary)
	_, windowErr := inflate(pack(t, "zstd --long=29", []byte("a")))
	_, _, sizeErr := compression.Gzip.InflateFirst(tree.Bytes(pack(t, "gzip", []byte("ab"))), 1)
	for _, err := range []error{dictionaryErr, windowErr, sizeErr} {
		if !errors.As(err, new(*compression.UnsupportedError)) {
			t.Errorf("got %v", err)
		}
	}
}

func TestNamesAreNotMagicNumbers(t *testing.T) {
	for _, name := range []string{"BZh", "BZh9.txt", "LZIP", "]", ""} {
		head := append([]byte(name), make([]byte, 100)...)
		if got, _ := compression.Detect(tree.Bytes(head)); got != compression.None {
			t.Errorf("%q is taken for %s", name, got)
		}
	}
}

func FuzzInflateFirst(f *testing.F) {
	for _, scripts := range packers {
		f.Add(pack(f, scripts[0], sample(3, 200)))
	}
	f.Add(pack(f, "lz4 -l", sample(3, 200)))
	f.Fuzz(func(t *testing.T, data []byte) {
		method, _ := compression.Detect(tree.Bytes(data))
		_, length, err := method.InflateFirst(tree.Bytes(data), 1<<20)
		if err == nil && (length <= 0 || length > int64(len(data))) {
			t.Errorf("a stream takes %d of %d bytes", length, len(data))
		}
	})
}
