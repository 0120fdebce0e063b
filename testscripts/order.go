package testscripts

import (
	"cmp"
	"context"
	"flag"
	"fmt"

	"github.com/bootproof/bootproof/internal/rules/bootorder"
	"github.com/bootproof/bootproof/specs"
)

func assertOrder(s *script, _ *flag.FlagSet) action {
	return func(args []string) error {
		return s.await(&specs.Boot{EffectiveOrder: new(bootorder.Parse(args[0])), OrderSource: specs.OrderSource(args[1])}, specs.DefaultTimeout)
	}
}

func setLPS(s *script, _ *flag.FlagSet) action {
	return s.withMachine(func(args []string) error {
		answer, err := cmp.Or(s.spec, &specs.Spec{}).ProfileServer(args[0])
		if err != nil {
			return err
		}
		return s.vm.SetLPS(answer)
	})
}

func setProperty(s *script, _ *flag.FlagSet) action {
	return s.withMachine(func(args []string) error {
		order := bootorder.Parse(args[1])
		if args[0] != "app.boot.order" || order.Drives != nil {
			return fmt.Errorf("the only property is app.boot.order, which is usb, nousb or ''; not %s %s", args[0], args[1])
		}
		s.vm.SetDeviceOrder(order.Policy)
		return nil
	})
}

func plug(s *script, _ *flag.FlagSet) action {
	return s.withMachine(func(names []string) error { return s.plug(specs.Plugs{Plug: names}) })
}

func unplug(s *script, _ *flag.FlagSet) action {
	return s.withMachine(func(names []string) error { return s.plug(specs.Plugs{Unplug: names}) })
}

func (s *script) plug(plugs specs.Plugs) error {
	ctx, cancel := context.WithTimeout(s.ctx, specs.DefaultTimeout)
	defer cancel()
	return s.vm.Plug(ctx, plugs)
}
