package replay

import (
	"fmt"
	"strings"
	"testing"
)

func TestTheConsoleWaitsWhileTheVerdictIsShown(t *testing.T) {
	var shown strings.Builder
	console := &gate{to: &shown}
	fmt.Fprint(console, "an earlier boot, ")
	console.open()
	fmt.Fprint(console, "the last boot, ")
	console.hold()
	fmt.Fprint(console, "a prompt")
	shown.WriteString("the verdict, ")
	console.open()
	if want := "the last boot, the verdict, a prompt"; shown.String() != want {
		t.Errorf("got %q, want %q", shown.String(), want)
	}
}
