package bundle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/cli/render"
)

func (d *daemon) writeHistory(ctx context.Context, w io.Writer) error {
	h, err := client.GetHistory(ctx, d.history, &api.GetHistoryRequest{})
	if err != nil {
		return err
	}
	render.History(w, h.Period, h.Paths, h.Groups)
	return errorOf(h.Period.GetProblems())
}

func (d *daemon) writeEvents(ctx context.Context, w io.Writer) error {
	stream, err := d.history.ListEvents(ctx, &api.ListEventsRequest{})
	if err != nil {
		return err
	}
	defer func() { _ = stream.Close() }()
	var problems []string
	for stream.Receive() {
		for _, event := range stream.Msg().GetEvents() {
			fmt.Fprintln(w, event)
		}
		problems = append(problems, stream.Msg().GetProblems()...)
	}
	return cmp.Or(stream.Err(), errorOf(problems))
}

func errorOf(problems []string) error {
	if len(problems) == 0 {
		return nil
	}
	return errors.New(strings.Join(problems, "; "))
}
