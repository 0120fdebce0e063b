package main

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/duration"
	"github.com/bootproof/bootproof/internal/host"
)

func (a *app) cacheCommand() *cobra.Command {
	command := func(use, short string, run func(*cache.Cache) error) *cobra.Command {
		return &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs, RunE: func(*cobra.Command, []string) error {
			c, err := cache.Open(host.New(a.env))
			if err != nil {
				return err
			}
			return run(c)
		}}
	}
	var size string
	var age time.Duration
	prune := command("prune", "Remove old entries, then the least recently used until the rest fit", func(c *cache.Cache) (err error) {
		if size != "" {
			if c.Limit, err = bytesize.Parse(size); err != nil {
				return fmt.Errorf("--size: %w", err)
			}
		}
		removed, err := c.Prune(c.Limit, time.Now().Add(-age))
		a.result("", "removed %s", summarise(removed))
		return err
	})
	prune.Flags().StringVar(&size, "size", "", "the `SIZE` to fit (default: the cache's limit)")
	age = cache.MaxAge
	prune.Flags().Var((*duration.Flag)(&age), "older-than", "remove what has not been used for this long")

	cmd := command("cache", "Show or prune the build cache", a.showCache)
	cmd.AddCommand(prune, command("list", "List the entries, the least recently used first", a.listCache),
		command("clean", "Remove everything, downloaded packages too", func(c *cache.Cache) error {
			entries, err := c.Entries()
			if err == nil {
				err = c.Remove(entries)
				a.result("", "removed %s", summarise(entries))
			}
			return err
		}))
	return cmd
}

func summarise(entries []cache.Entry) string {
	var size int64
	for _, e := range entries {
		size += e.Size
	}
	return fmt.Sprintf("%d entries, %s", len(entries), bytesize.Format(size))
}

func (a *app) showCache(c *cache.Cache) error {
	entries, err := c.Entries()
	a.result("", "%s: %s; the limit is %s", c.Dir, summarise(entries), bytesize.Format(c.Limit))
	byKind := map[cache.Kind][]cache.Entry{}
	for _, e := range entries {
		byKind[e.Kind] = append(byKind[e.Kind], e)
	}
	for _, kind := range slices.Sorted(maps.Keys(byKind)) {
		a.result("", "  %-9s %s", kind, summarise(byKind[kind]))
	}
	return err
}

func (a *app) listCache(c *cache.Cache) error {
	entries, err := c.Entries()
	for _, e := range entries {
		a.result("", "%s  %11s  %s", e.Used.Format(time.DateTime), bytesize.Format(e.Size), e.Key)
	}
	return err
}
