package main

import (
	"bufio"
	"io"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/creack/pty"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/host"
)

// appOn returns the program with one file as its input and its output.
func appOn(t *testing.T, file *os.File, env ...string) *app {
	stdin := os.Stdin
	os.Stdin = file
	t.Cleanup(func() { os.Stdin = stdin })
	return &app{env: env, screen: newScreen(file, file, host.New(nil))}
}

func TestWithoutATerminalSecretsComeFromFilesAndVariables(t *testing.T) {
	key := filepath.Join(fixtures.WriteFiles(t, map[string]string{"id": "the key"}), "id")
	null, err := os.Open(os.DevNull)
	fixtures.Check(t, err)
	defer null.Close()
	a, needed := appOn(t, null, "BOOTPROOF_SECRET_MY_VM_PASSWORD=hunter2"), []string{"my-vm.key", "my-vm.password"}

	got, err := a.gatherSecrets(t.Context(), needed, []string{"my-vm.key=" + key})
	if err != nil || !maps.Equal(got, map[string]string{"my-vm.key": "the key", "my-vm.password": "hunter2"}) {
		t.Errorf("got %q, %v", got, err)
	}
	_, err = a.gatherSecrets(t.Context(), needed, nil)
	fixtures.WantError(t, err, "--secret my-vm.key=FILE, or the variable BOOTPROOF_SECRET_MY_VM_KEY")
	for _, flag := range []string{"hunter2", "my-vm.password=hunter2", "vm.password=hunter2"} {
		if _, err := a.gatherSecrets(t.Context(), needed, []string{flag}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("--secret %s gives %v", flag, err)
		}
	}
}

func TestOnATerminalSecretsAreAskedForWithNoEcho(t *testing.T) {
	key := filepath.Join(fixtures.WriteFiles(t, map[string]string{"id": "the key"}), "id")
	person, terminal, err := pty.Open()
	fixtures.Check(t, err)
	defer person.Close()
	defer terminal.Close()

	shown := make(chan string, 1)
	go func() {
		var all strings.Builder
		screen := bufio.NewReader(person)
		for _, answer := range []string{"hunter2", "@" + key} {
			prompt, _ := screen.ReadString(':')
			all.WriteString(prompt)
			_, _ = io.WriteString(person, answer+"\r")
		}
		shown <- all.String()
	}()
	got, err := appOn(t, terminal).gatherSecrets(t.Context(), []string{"vm.password", "vm.key"}, nil)
	if err != nil || !maps.Equal(got, map[string]string{"vm.key": "the key", "vm.password": "hunter2"}) {
		t.Fatalf("got %q, %v", got, err)
	}
	if text := <-shown; !strings.HasSuffix(text, "vm.key:") || strings.Contains(text, "hunter2") {
		t.Errorf("the terminal shows %q", text)
	}
}
