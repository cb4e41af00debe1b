package bundle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/render"
)

func (d *daemon) writeHistory(ctx context.Context, w io.Writer) error {
	stream, err := d.history.GetHistory(ctx, &api.GetHistoryRequest{})
	if err != nil {
		return err
	}
	defer func() { _ = stream.Close() }()
	var period *api.Period
	var paths []*api.PathHistory
	var groups []*api.GroupRecord
	for stream.Receive() {
		period = cmp.Or(period, stream.Msg().GetPeriod())
		if p := stream.Msg().GetPath(); p != nil {
			paths = append(paths, p)
		}
		if g := stream.Msg().GetGroup(); g != nil {
			groups = append(groups, g)
		}
	}
	if err := stream.Err(); err != nil {
		return err
	}
	render.History(w, period, paths, groups)
	return errorOf(period.GetProblems())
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
