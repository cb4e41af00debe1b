package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

// completeName offers the names of the daemon's paths and peers, or none if it does not answer.
func completeName(c *cobra.Command, args []string, typed string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	ctx, cancel := context.WithTimeout(c.Context(), 2*time.Second)
	defer cancel()
	paths, _ := dial(c).ListPaths(ctx, &api.ListPathsRequest{})
	for _, p := range paths.GetPaths() {
		names = append(names, p.GetName())
	}
	peers, _ := dial(c).ListSessions(ctx, &api.ListSessionsRequest{Role: "peer", Match: typed})
	for _, s := range peers.GetSessions() {
		names = append(names, s.GetName())
	}
	return slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, typed) }), cobra.ShellCompDirectiveNoFileComp
}

// completeFlag has the shell offer these words as values of a flag.
func completeFlag(c *cobra.Command, flag string, words ...string) {
	cobra.CheckErr(c.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)))
}
