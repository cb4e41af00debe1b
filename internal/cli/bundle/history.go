package bundle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

func (d *daemon) writeHistory(ctx context.Context, w io.Writer) error {
	stream, err := d.history.GetHistory(ctx, &api.GetHistoryRequest{})
	if err != nil {
		return err
	}
	defer func() { _ = stream.Close() }()
	for stream.Receive() {
		if err := writeJSON(w, stream.Msg()); err != nil {
			return err
		}
	}
	return stream.Err()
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
			fmt.Fprintln(w, strings.TrimSuffix(event, "\n"))
		}
		problems = append(problems, stream.Msg().GetProblems()...)
	}
	if stream.Err() == nil && len(problems) > 0 {
		return errors.New(strings.Join(problems, "; "))
	}
	return stream.Err()
}
