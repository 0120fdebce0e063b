package main

import (
	"context"
	"errors"
	"net"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

type serveFlags struct {
	buildFlags
	web, tftp string
	noMedia   bool
}

func (a *app) serveCommand() *cobra.Command {
	var flags serveFlags
	cmd := &cobra.Command{
		Use:   "serve [MACHINE...]",
		Short: "Serve the files that machines netboot from, by HTTP and TFTP",
		RunE:  func(cmd *cobra.Command, names []string) error { return a.serve(cmd.Context(), &flags, names) },
	}
	flags.register(cmd)
	cmd.Flags().Lookup("out").Hidden = true // it writes nothing
	cmd.Flags().StringVar(&flags.web, "listen", "127.0.0.1:8091", "the `ADDRESS` for HTTP")
	cmd.Flags().StringVar(&flags.tftp, "tftp", "127.0.0.1:6969", "the `ADDRESS` for TFTP; firmware expects port 69, which needs privilege")
	cmd.Flags().BoolVar(&flags.noMedia, "no-media", false, "serve only what comes from templates")
	return cmd
}

func (a *app) serve(ctx context.Context, flags *serveFlags, names []string) (err error) {
	spec, err := a.load(&flags.specFlags)
	if err != nil {
		return err
	}
	sites, err := chooseSites(spec, names)
	if err != nil {
		return err
	}
	var p runner.Provisioner
	defer func() { err = errors.Join(err, p.Close()) }()
	var whole []*specs.Site
	for _, site := range sites {
		if missing := site.Media != nil && site.Media.Missing != ""; !flags.noMedia && !missing {
			whole = append(whole, site)
			continue
		} else if !flags.noMedia {
			a.warn(site.Media.Missing + "; only its templates are served")
		}
		if err := p.Render(site); err != nil {
			return err
		}
	}
	if err := a.provision(ctx, &p, spec, flags.buildFlags, whole...); err != nil {
		return err
	}

	web, err := net.Listen("tcp", flags.web)
	if err != nil {
		return err
	}
	defer web.Close()
	tftp, err := net.ListenPacket("udp", flags.tftp)
	if err != nil {
		return err
	}
	a.result("", "serving http://%s/ and tftp://%s/", web.Addr(), tftp.LocalAddr())
	return p.Serve(ctx, web, tftp.(*net.UDPConn), func(r runner.Request) {
		a.result("", "%-7s %s /%s", map[bool]string{true: "sent", false: "missing"}[r.Found], r.Protocol, r.Path)
	})
}

// chooseSites returns those of the named machines, or else of all that netboot.
func chooseSites(spec *specs.Spec, names []string) (sites []*specs.Site, err error) {
	if len(names) == 0 {
		for _, m := range spec.Machines {
			if m.Netboot != nil {
				names = append(names, m.Name)
			}
		}
	}
	for _, name := range names {
		m, err := spec.Machine(name, "")
		if err != nil {
			return nil, err
		}
		site, err := m.Site("")
		if sites = append(sites, site); err != nil {
			return nil, err
		}
	}
	if sites == nil {
		return nil, errors.New("the spec has no machine with a bootenv")
	}
	return sites, nil
}
