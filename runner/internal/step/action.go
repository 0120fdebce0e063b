package step

import (
	"errors"
	"path/filepath"

	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/specs"
)

// Output has the folders in which steps leave files. With empty ones, a file's name is its path.
type Output struct{ Files, Screenshots string }

// OutputOf returns the folders of a test, within the one that its spec was built into.
func OutputOf(out, test string) Output {
	return Output{Files: filepath.Join(out, "files", test), Screenshots: filepath.Join(out, "screenshots", test)}
}

// OfAction returns the step for a block in a boot. It is for one use.
func OfAction(a specs.Action, out Output) (lab.Step, error) {
	switch {
	case a.Run != nil:
		return &Run{Exec: a.Run.Exec, Stdin: Text(a.Run.Stdin), Checks: check.OfRun(a.Run), Retry: a.Retry}, nil
	case a.Put != nil:
		return &Put{Path: a.Put.Path, Mode: a.Put.Mode, From: a.Put.From, Text: a.Put.Content}, nil
	case a.Get != nil:
		return &Get{Path: a.Get.Path, To: filepath.Join(out.Files, a.Get.To)}, nil
	case a.Unit != "":
		return &Unit{Name: a.Unit}, nil
	case a.Healthy:
		return &Healthy{}, nil
	case a.Port != nil:
		return &Port{Number: a.Port.Number, Protocol: a.Port.Protocol}, nil
	case a.HTTP != nil:
		return httpOf(a), nil
	case a.Reboot:
		return &Reboot{}, nil
	case a.Link != nil:
		return &Link{Up: a.Link.Up, Network: a.Link.Network}, nil
	case a.PowerOff:
		return &Finish{KeepsRules: true}, nil
	case a.Screen != nil:
		return ScreenOf(*a.Screen), nil
	case a.Window != "":
		return &Window{Title: a.Window, Patience: specs.DefaultTimeout}, nil
	case a.Type != "":
		return &Type{Text: a.Type}, nil
	case a.Press != "":
		return &Press{Keys: a.Press}, nil
	case a.Click != nil:
		return ClickOf(*a.Click), nil
	case a.Screenshot != "":
		return &Screenshot{Path: filepath.Join(out.Screenshots, a.Screenshot)}, nil
	}
	return nil, errors.New("the action has nothing to do")
}
