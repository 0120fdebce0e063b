package tarfile_test

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/tarfile"
	"github.com/bootproof/bootproof/internal/tree"
)

// archive returns what GNU tar makes, with some options, of a sparse file that has a long name and an ACL.
func archive(t testing.TB, options string) tree.Bytes {
	const script = `cd "$0"; f=$(printf %0120d 0); truncate -s 20000 $f; echo end >>$f; setfacl -m u:54321:r $f; tar -b1 -cS $1 $f`
	return tree.Bytes(fixtures.Judge(t, "sh", "-ec", script, t.TempDir(), options))
}

func TestMemberHasItsOwnTime(t *testing.T) {
	for options, want := range map[string]int64{
		"-Hgnu --mtime=@1700000000":   1700000000,
		"-Hgnu --mtime=@-5":           -5,
		"-Hpax --mtime=@9999999999.5": 9999999999,
	} {
		h, err := tarfile.NewReader(archive(t, options)).Next()
		fixtures.Check(t, err)
		if h.Time != want {
			t.Errorf("%s: got %d", options, h.Time)
		}
	}
}

func TestCutArchiveNeverEndsProperly(t *testing.T) {
	for _, options := range []string{"-Hgnu", "-Hpax"} {
		whole := archive(t, options)
		for length := range len(whole) - 512 {
			r := tarfile.NewReader(whole[:length])
			h, err := r.Next()
			if err == nil {
				_, err = r.Next()
			}
			cutInMember := h == nil && length > 0
			if !errors.Is(err, io.ErrUnexpectedEOF) && (cutInMember || !errors.Is(err, tarfile.ErrNoEnd)) {
				t.Fatalf("%s cut to %d of %d bytes: %v", options, length, len(whole), err)
			}
		}
	}
}

type noAccounts struct{}

func (noAccounts) UID(string) (uint32, bool) { return 0, false }
func (noAccounts) GID(string) (uint32, bool) { return 0, false }

// withChecksums mends each block that has the magic number, so that changes to a header reach the parser.
func withChecksums(data []byte) tree.Bytes {
	data = slices.Clone(data)
	for b := range slices.Chunk(data, 512) {
		if len(b) < 512 || string(b[257:262]) != "ustar" {
			continue
		}
		copy(b[148:], "        ")
		sum := 0
		for _, c := range b {
			sum += int(c)
		}
		copy(b[148:], fmt.Sprintf("%06o\x00", sum))
	}
	return data
}

func FuzzReader(f *testing.F) {
	for _, options := range []string{"-Hgnu", "--acls --xattrs", "--acls --sparse-version=0.0 --pax-option=uid=1"} {
		f.Add([]byte(archive(f, options)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r := tarfile.NewReader(withChecksums(data))
		for h, err := r.Next(); err == nil; h, err = r.Next() {
			h.Xattrs()
			h.SetACLs(&tree.Node{Kind: h.Kind}, noAccounts{})
			if h.Content != nil {
				_, err = tree.ReadHead(h.Content, 1<<16)
				fixtures.Check(t, err)
			}
		}
		r.HasMore()
	})
}
