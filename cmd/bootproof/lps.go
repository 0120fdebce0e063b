package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/internal/lps"
)

func (a *app) lpsCommand() *cobra.Command {
	var flags specFlags
	var address string
	cmd := &cobra.Command{
		Use:   "lps [NAME]",
		Short: "Serve an lps block as EVE's Local Profile Server",
		Args:  cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			s := &profileServer{app: a, flags: &flags, name: append(args, "")[0], reported: map[string]string{}}
			if err := s.reload(); err != nil {
				return err
			}
			return a.serveHTTP(cmd.Context(), address, lps.Path, lps.Handler(s.answer))
		},
	}
	flags.register(cmd)
	cmd.Flags().StringVar(&address, "listen", "127.0.0.1:"+lps.DefaultPort, "the `ADDRESS` to listen on")
	return cmd
}

// serveHTTP says where it listens, and serves until ctx ends.
func (a *app) serveHTTP(ctx context.Context, address, path string, handler http.Handler) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	a.result("", "serving http://%s%s", listener.Addr(), path)
	server := &http.Server{Handler: handler, ReadTimeout: time.Minute}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

type profileServer struct {
	*app
	flags *specFlags
	name  string

	mu       sync.Mutex
	current  lps.Answer
	reported map[string]string // what each device last did, by its address
}

func (s *profileServer) reload() error {
	spec, err := s.load(s.flags)
	if err != nil {
		return err
	}
	block, err := spec.ProfileServer(s.name)
	if err == nil {
		s.current = block.Answer
	}
	return err
}

func (s *profileServer) answer(address string, r lps.Report) lps.Answer {
	const maxDevices = 10_000
	s.mu.Lock()
	defer s.mu.Unlock()
	device, _, _ := net.SplitHostPort(address)
	text := fmt.Sprintf("%s reports %d machines", device, len(r.Apps))
	for _, app := range r.Apps {
		text += "\n  " + app.String()
	}
	if len(s.reported) > maxDevices {
		clear(s.reported)
	}
	if s.reported[device] != text {
		s.reported[device] = text
		s.result("", "%s", text)
	}
	if err := s.reload(); err != nil {
		s.warn("the last good answer stands: " + err.Error())
	}
	return s.current
}
