package lspoamv1connect_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"sync"
	"testing"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// TestMain gives the examples two daemons on loopback.
func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "lspoam")
	check(err)
	subnet := fmt.Sprint("127.251.", rand.IntN(250), ".")
	check(os.Setenv("LSPOAM_SOCKET", dir+"/a.sock"))
	check(os.Setenv("EGRESS_SOCKET", dir+"/b.sock"))
	check(os.Setenv("EGRESS_ADDRESS", subnet+"2"))
	check(os.Setenv("INGRESS_ADDRESS", subnet+"1"))
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(open(ctx, dir+"/a", subnet+"1"))
	running.Go(open(ctx, dir+"/b", subnet+"2"))
	m.Run()
	stop()
	running.Wait()
	check(os.RemoveAll(dir))
}

// open returns a function that runs a daemon, and after each planned restart the next one.
func open(ctx context.Context, stateDir, address string) (run func()) {
	c, err := config.ParseYAML(fmt.Sprintf("{state_dir: %s, control_socket: %[1]s.sock, node: {address: %s}, accept: {from: [127.251.0.0/16]}, links: [{name: overlay, udp: %[2]s}]}", stateDir, address))
	check(err)
	d, err := daemon.Open(ctx, c, daemon.Options{
		Log:  zap.NewNop(),
		Load: func(*config.Config) (*config.Config, error) { return c, nil },
		CheckSuccessor: func(context.Context, *config.Config) (daemon.Successor, error) {
			return daemon.Successor{StateDir: c.StateDir, Socket: c.ControlSocket}, nil
		},
	})
	check(err)
	return func() {
		if err := d.Run(ctx); errors.Is(err, daemon.ErrSucceed) {
			open(ctx, stateDir, address)()
		} else {
			check(err)
		}
	}
}
