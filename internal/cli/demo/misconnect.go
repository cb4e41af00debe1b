package demo

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/render"
	"github.com/lspoam/lspoam/mpls"
)

func (l *lab) misconnect(ctx context.Context, out io.Writer) error {
	names := []string{"red", "blue"}
	for i, name := range names {
		fec := fmt.Sprintf("static-lsp:src=192.0.2.1,src-tunnel=%d,dst=192.0.2.2,dst-tunnel=%[1]d,lsp=1", i+1)
		if err := l.addPath(ctx, name, fec, uint32(500+100*i), &api.Monitor{Cv: true, Interval: interval.String()}); err != nil {
			return err
		}
	}
	awaitAll := func(good func(*api.Session) bool) ([]*api.Session, error) {
		return await(ctx, l.b, func(sessions []*api.Session) bool {
			return len(sessions) == len(names) && !slices.ContainsFunc(sessions, func(s *api.Session) bool { return !good(s) })
		})
	}
	if _, err := awaitAll(func(s *api.Session) bool { return s.GetState() == "up" && s.GetReceivedMepId() == s.GetExpectedMepId() }); err != nil {
		return err
	}

	fmt.Fprint(out, "\n6. Two LSPs come up with connectivity verification. The relay then swaps their labels, and B finds:\n\n")
	l.relay.crossed.Store(&map[mpls.Label]mpls.Label{500: 600, 600: 500})
	sessions, err := awaitAll(func(s *api.Session) bool {
		return slices.Contains(s.GetDefects(), "mis-connectivity") && s.GetReceivedMepId() != "" && s.GetReceivedMepId() != s.GetExpectedMepId()
	})
	if err != nil {
		return err
	}
	rows := [][]string{{"NAME", "STATE", "DEFECTS", "EXPECTED MEP-ID", "RECEIVED MEP-ID"}}
	for _, s := range sessions {
		rows = append(rows, []string{s.GetName(), s.GetState(), strings.Join(s.GetDefects(), ", "), s.GetExpectedMepId(), s.GetReceivedMepId()})
	}
	render.Table(out, rows)
	return nil
}
