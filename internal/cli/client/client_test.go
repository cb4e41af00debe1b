package client

import (
	"context"
	"errors"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
)

type stalledDaemon struct {
	lspoamv1connect.UnimplementedControlServiceHandler
	stalls uint64
}

func (d stalledDaemon) GetStats(context.Context, *api.GetStatsRequest) (*api.GetStatsResponse, error) {
	return &api.GetStatsResponse{Stalls: d.stalls}, nil
}

func listen(t *testing.T, socket string) *net.UnixListener {
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func TestOneClientReachesEachNewDaemonOnTheSocket(t *testing.T) {
	t.Chdir(t.TempDir())
	c := New("socket")
	for stalls := uint64(1); stalls <= 2; stalls++ {
		_, handler := lspoamv1connect.NewControlServiceHandler(stalledDaemon{stalls: stalls})
		l := listen(t, "socket")
		go func() { _ = http.Serve(l, handler) }()
		stats, err := c.GetStats(t.Context(), &api.GetStatsRequest{})
		if err != nil || stats.GetStalls() != stalls {
			t.Errorf("daemon %d: %v, %v", stalls, stats, err)
		}
		_ = l.Close()
	}
}

func TestMissingOrStaleSocketSaysThatNoDaemonRuns(t *testing.T) {
	t.Chdir(t.TempDir())
	stale := listen(t, "stale")
	stale.SetUnlinkOnClose(false)
	_ = stale.Close()
	for _, socket := range []string{"missing", "stale"} {
		_, err := New(socket).GetStats(t.Context(), &api.GetStatsRequest{})
		unreachable, ok := errors.AsType[*UnreachableError](err)
		if !ok || !strings.HasPrefix(unreachable.Error(), "no daemon is running at "+socket) {
			t.Errorf("%s: %v", socket, err)
		}
	}
}

func TestOtherCausesGetTheirOwnRemedy(t *testing.T) {
	for cause, want := range map[syscall.Errno]string{syscall.EACCES: "member of its group", syscall.ENOTDIR: "not a directory; check --socket"} {
		if got := (&UnreachableError{"socket", os.NewSyscallError("connect", cause)}).Error(); !strings.Contains(got, want) {
			t.Errorf("%v: %s", cause, got)
		}
	}
}
