package efivar

import (
	"bytes"
	"os"
	"reflect"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/host"
)

// enrolled returns a store that OVMF itself has written.
func enrolled(t testing.TB) []byte {
	t.Helper()
	f, err := host.New(os.Environ()).Firmware(arch.AMD64, host.MicrosoftKeys)
	fixtures.Check(t, err)
	return []byte(fixtures.ReadFile(t, f.Vars))
}

func TestKeepsAllThatTheFirmwareWrote(t *testing.T) {
	s, err := Read(enrolled(t))
	fixtures.Check(t, err)
	on, trusted := s.SecureBoot()
	if !on || len(trusted) == 0 || !bytes.Contains(trusted[0].RawSubject, []byte("Microsoft")) {
		t.Errorf("Secure Boot %t with %d certificates", on, len(trusted))
	}
	written, err := s.Bytes()
	fixtures.Check(t, err)
	if again, err := Read(written); err != nil || !reflect.DeepEqual(again, s) {
		t.Errorf("it reads back as another store (%v)", err)
	}
	s.Set(Variable{ID: ID{Global, "large"}, Data: make([]byte, 1<<20)})
	_, err = s.Bytes()
	fixtures.WantError(t, err, "the firmware's store has")
}

func TestValueThatAPowerCutInterrupted(t *testing.T) {
	s, err := Read(make([]byte, 3*blankBlock))
	fixtures.Check(t, err)
	id := ID{Global, "x"}
	s.Variables = []Variable{{ID: id, Data: []byte("old.")}, {ID: id, Data: []byte("new.")}}
	flash, err := s.Bytes()
	fixtures.Check(t, err)
	const first, second, headerOnly, deleted = volumeHeaderSize + storeHeaderSize, volumeHeaderSize + storeHeaderSize + variableHeaderSize + 8, 0x7F, 0x3C
	for states, want := range map[[2]byte]string{{stateReplacing, headerOnly}: "old.", {stateReplacing, stateAdded}: "new.", {deleted, deleted}: ""} {
		flash[first+2], flash[second+2] = states[0], states[1]
		s, err := Read(flash)
		fixtures.Check(t, err)
		if got, _ := s.Get(id); string(got) != want {
			t.Errorf("%x gives %q, want %q", states, got, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(enrolled(f)[:20000])
	f.Fuzz(func(_ *testing.T, flash []byte) {
		Find(flash, BootOrder)
		if s, err := Read(flash); err == nil {
			s.SecureBoot()
			s.BootTitles()
			_, _ = s.Bytes() // it may fail, but not panic
		}
	})
}
