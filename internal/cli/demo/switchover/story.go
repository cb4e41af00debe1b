package switchover

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/cli/render"
)

const (
	interval   = 50 * time.Millisecond
	detectTime = 3 * interval
)

func configOf(node int) string {
	text := "peers:\n"
	for link, name := range links {
		text += fmt.Sprintf("  - {name: %s, interface: %[1]s, local: %v, address: %v, interval: %v}\n", name, address(link, node), address(link, 1-node), interval)
	}
	if node == 0 {
		text += fmt.Sprintf("protect: [{name: to-b, members: [%s, %s], routes: [%v/32], wait_to_restore: 200ms}]\n", working, backup, user)
	}
	return text
}

// tell runs a daemon on each node, cuts the working link and mends it.
func tell(ctx context.Context, out io.Writer, n *network, dir string) error {
	var daemons sync.WaitGroup
	defer daemons.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var sockets []string
	for node, ns := range []*namespace{n.a, n.b} {
		socket := filepath.Join(dir, fmt.Sprint(node))
		wait, err := startDaemon(ctx, ns, socket, configOf(node))
		if err != nil {
			return err
		}
		daemons.Go(func() { stop(wait()) })
		sockets = append(sockets, socket)
	}
	a := client.New(sockets[0])
	s, err := begin(ctx, n, a)
	if err != nil { // as on a kernel without resilient nexthop groups
		excuse(out, err)
		return nil
	}

	fmt.Fprintf(out, " A sends a numbered packet each millisecond,\n   and the detection time is %v.\n\n", detectTime)
	rows := [][]string{{"WORKING LINK", "TRAFFIC ON", "PACKETS LOST", "WHY"}}
	for _, step := range []struct{ state, link string }{{"cut", backup}, {"restored", working}} {
		if err := n.setCut(step.state == "cut"); err != nil {
			return err
		}
		lost, err := s.await(step.link)
		if err != nil {
			return err
		}
		why, err := reason(ctx, sockets[0])
		if err != nil {
			return err
		}
		rows = append(rows, []string{step.state, step.link, fmt.Sprint(lost), why})
	}
	render.Table(out, rows)
	return nil
}

// startDaemon returns a function that waits for the daemon's end, and says why it came.
func startDaemon(ctx context.Context, ns *namespace, socket, config string) (wait func() error, err error) {
	file := socket + ".yaml"
	if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
		return nil, err
	}
	c, err := self(ctx, "daemon", "-c", file, "--socket", socket)
	if err != nil {
		return nil, err
	}
	var log strings.Builder
	c.Stderr, c.SysProcAttr = &log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return func() error {
		err := c.Wait()
		lines := strings.Split(strings.TrimSpace(log.String()), "\n")
		return fmt.Errorf("a daemon ended (%w): %s", err, lines[len(lines)-1])
	}, ns.do(c.Start)
}

// begin returns once both members are at their timers, and user traffic flows on the working one.
func begin(ctx context.Context, n *network, a client.Client) (*stream, error) {
	for ; ; time.Sleep(10 * time.Millisecond) {
		if ctx.Err() != nil {
			return nil, fmt.Errorf("the members did not come up: %w", context.Cause(ctx))
		}
		list, _ := a.ListSessions(ctx, &api.ListSessionsRequest{}) // it fails until the daemon listens
		if all := list.GetSessions(); len(all) == len(links) && !slices.ContainsFunc(all, func(s *api.Session) bool {
			return s.GetState() != "up" || int64(s.GetDetectTimeUs()) != detectTime.Microseconds()
		}) {
			break
		}
	}
	s, err := startStream(ctx, n)
	if err == nil {
		_, err = s.await(working)
	}
	return s, err
}

func reason(ctx context.Context, socket string) (string, error) {
	list, err := client.Of(lspoamv1connect.NewProtectServiceClient, socket).ListGroups(ctx, &api.ListGroupsRequest{Name: "to-b"})
	if err != nil {
		return "", err
	}
	return list.GetGroups()[0].GetReason(), nil
}
