package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

const completionWait = 2 * time.Second

// completeName offers the names of the daemon's paths and peers, or none if it does not answer.
func completeName(c *cobra.Command, args []string, typed string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	ctx, cancel := context.WithTimeout(c.Context(), completionWait)
	defer cancel()
	paths, _ := dial(c).ListPaths(ctx, &api.ListPathsRequest{})
	for _, p := range paths.GetPaths() {
		names = append(names, p.GetName())
	}
	peers, _ := dial(c).ListSessions(ctx, &api.ListSessionsRequest{Role: "peer", Match: typed})
	for _, s := range peers.GetSessions() {
		names = append(names, s.GetName())
	}
	return startingWith(typed, names)
}

// completeGroup is completeName for protection groups.
func completeGroup(c *cobra.Command, args []string, typed string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	if len(args) == 0 {
		for _, g := range groupsToComplete(c, "") {
			names = append(names, g.GetName())
		}
	}
	return startingWith(typed, names)
}

// completeMember offers the members of the group that the command line names.
func completeMember(c *cobra.Command, args []string, typed string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	if len(args) == 1 {
		for _, g := range groupsToComplete(c, args[0]) {
			for _, m := range g.GetMembers() {
				names = append(names, m.GetName())
			}
		}
	}
	return startingWith(typed, names)
}

func completePathOrGroup(c *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
	paths, _ := completeName(c, args, typed)
	groups, directive := completeGroup(c, args, typed)
	return append(paths, groups...), directive
}

func groupsToComplete(c *cobra.Command, name string) []*api.Group {
	ctx, cancel := context.WithTimeout(c.Context(), completionWait)
	defer cancel()
	list, _ := dialProtect(c).ListGroups(ctx, &api.ListGroupsRequest{Name: name})
	return list.GetGroups()
}

func startingWith(typed string, names []cobra.Completion) ([]cobra.Completion, cobra.ShellCompDirective) {
	return slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, typed) }), cobra.ShellCompDirectiveNoFileComp
}

// completeFlag has the shell offer these words as values of a flag.
func completeFlag(c *cobra.Command, flag string, words ...string) {
	cobra.CheckErr(c.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)))
}
