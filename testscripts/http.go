package testscripts

import (
	"errors"
	"flag"
	"time"

	"github.com/bootproof/bootproof/internal/duration"
	"github.com/bootproof/bootproof/internal/rules/bounds"
	"github.com/bootproof/bootproof/internal/rules/operand"
	"github.com/bootproof/bootproof/specs"
)

// httpGet asks a server in the machine for a page, which becomes the script's stdout.
func httpGet(s *script, flags *flag.FlagSet) action {
	request := specs.HTTP{Path: "/"}
	status, timeout := numberFlag(flags, "status", bounds.HTTPStatus), timeoutFlag(flags)
	var retry time.Duration
	flags.Var((*duration.Flag)(&retry), "retry", "")
	flags.Func("contains", "", func(text string) error {
		if text == "" {
			return errors.New("any body contains empty text")
		}
		request.Contains = append(request.Contains, specs.Marker{Text: text})
		return nil
	})
	return s.reading(func(args []string) error {
		if len(args) != 1 && len(args) != 2 {
			return errors.New("want the name of a forward, and then a path unless that is /")
		}
		request.Forward, request.Status = args[0], *status
		if len(args) == 2 {
			request.Path = args[1]
		}
		if err := operand.URLPath(request.Path); err != nil {
			return err
		}
		if err := s.announceRules(); err != nil {
			return err
		}
		defer s.exportPorts() // a reset gives new ones
		return s.vm.Run(s.ctx, specs.Action{HTTP: &request, Retry: retry, Timeout: *timeout + retry}, s.ts.Stdout(), nil)
	})
}
