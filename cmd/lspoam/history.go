package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/cli/render"
)

func historyCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "history [NAME]", Short: "Show past outages and the availability of each path", Args: cobra.MaximumNArgs(1),
		Long: "Show past outages and the availability of each path, its loss and delay, and the switches and alarms\nof protection groups. It needs state_dir. Time in which the daemon was not running counts as unknown.",

		ValidArgsFunction: completePathOrGroup,
	}
	request := new(api.GetHistoryRequest)
	c.Flags().Func("since", "a `time` such as 12h, 7d, 2030-01-31 or '2030-01-31 22:00' (default: the start of the journal)", func(s string) error {
		since, err := parseSince(s, time.Now())
		request.Since = timestamppb.New(since)
		return err
	})
	asJSON := c.Flags().Bool("json", false, "print the events, one a line, as watch gave them")
	c.RunE = func(c *cobra.Command, args []string) error {
		if len(args) > 0 {
			request.Name = args[0]
		}
		daemon := client.Of(lspoamv1connect.NewHistoryServiceClient, socketOf(c))
		if *asJSON {
			return printEvents(c, daemon, &api.ListEventsRequest{Name: request.GetName(), Since: request.GetSince()})
		}
		if err := printHistory(c, daemon, request); err != nil {
			return err
		}
		return printTotals(c, request.GetName(), request.GetSince())
	}
	return c
}

// parseSince reads an age, or a local time.
func parseSince(s string, now time.Time) (time.Time, error) {
	const mostDays = 36_500
	if age, err := time.ParseDuration(s); err == nil && age > 0 && age <= mostDays*24*time.Hour {
		return now.Add(-age), nil
	}
	if days, err := strconv.Atoi(strings.TrimSuffix(s, "d")); err == nil && strings.HasSuffix(s, "d") && days > 0 && days <= mostDays {
		return now.AddDate(0, 0, -days), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02 15:04", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, s, now.Location()); err == nil && t.After(now.AddDate(0, 0, -mostDays)) {
			return t, nil
		}
	}
	return time.Time{}, errors.New("it is not an age such as 12h or 7d, or a time such as 2030-01-31 22:00")
}

func printHistory(c *cobra.Command, daemon lspoamv1connect.HistoryServiceClient, request *api.GetHistoryRequest) error {
	h, err := client.GetHistory(c.Context(), daemon, request)
	if err != nil {
		return err
	}
	warn(c, h.Period.GetProblems())
	render.History(c.OutOrStdout(), h.Period, h.Paths, h.Groups)
	return nil
}

func printEvents(c *cobra.Command, daemon lspoamv1connect.HistoryServiceClient, request *api.ListEventsRequest) error {
	stream, err := daemon.ListEvents(c.Context(), request)
	if err != nil {
		return err
	}
	defer func() { _ = stream.Close() }()
	out := bufio.NewWriter(c.OutOrStdout())
	for stream.Receive() {
		for _, line := range stream.Msg().GetEvents() {
			fmt.Fprintln(out, line)
		}
		warn(c, stream.Msg().GetProblems())
	}
	return cmp.Or(out.Flush(), stream.Err())
}

func warn(c *cobra.Command, problems []string) {
	for _, problem := range problems {
		fmt.Fprintln(c.ErrOrStderr(), "lspoam: warning:", problem)
	}
}
