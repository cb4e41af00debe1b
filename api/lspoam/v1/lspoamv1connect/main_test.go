package lspoamv1connect_test

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"testing"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon"
)

// TestMain gives the example a daemon on loopback.
func TestMain(m *testing.M) {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "lspoam")
	check(err)
	check(os.Setenv("LSPOAM_SOCKET", dir+"/sock"))
	c, err := config.ParseYAML(fmt.Sprintf("{control_socket: %s/sock, node: {address: %s}, links: [{name: overlay, udp: %[2]s}]}", dir, fmt.Sprint("127.251.", rand.IntN(250), ".1")))
	check(err)
	ctx, stop := context.WithCancel(context.Background())
	d, err := daemon.Open(ctx, c, daemon.Options{Log: zap.NewNop()})
	check(err)
	go func() { m.Run(); stop() }()
	check(d.Run(ctx))
	check(os.RemoveAll(dir))
}
