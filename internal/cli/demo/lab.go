package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"sync"

	"go.uber.org/zap"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon"
)

const nodeConfig = `
node: {address: %[1]s, id: %[2]s}
links: [{name: core, udp: %[1]s}]
keys: [{id: 7, type: meticulous-keyed-sha1, secret: demo}]
accept: {from: [127.0.0.0/8, 192.0.2.0/24], min_interval: %[3]s}
`

// A lab is two daemons, A and B, with a relay between them.
type lab struct {
	a, b     client.Client
	relay    *relay
	relayAt  netip.AddrPort
	from, to netip.Addr
}

// withLab starts the daemons and the relay, calls run, and stops them again.
func withLab(ctx context.Context, capture io.Writer, run func(*lab) error) (err error) {
	dir, err := os.MkdirTemp("", "lspoam")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()

	// A random subnet of 127/8 keeps the well-known ports clear of other runs.
	subnet := [2]byte{1 + rand.N[byte](250), rand.N[byte](250)}
	host := func(n byte) netip.AddrPort {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, subnet[0], subnet[1], n}), config.MPLSInUDPPort)
	}
	l := &lab{from: host(1).Addr(), to: host(2).Addr(), relayAt: host(3)}
	if l.relay, err = startRelay(l.relayAt, host(1), host(2), capture); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.relay.stop()) }()

	var daemons sync.WaitGroup
	defer daemons.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	start := func(address netip.Addr, id string) (client.Client, error) {
		c, err := config.ParseYAML(fmt.Sprintf(nodeConfig, address, id, interval))
		if err != nil {
			return nil, err
		}
		c.ControlSocket = filepath.Join(dir, id)
		d, err := daemon.Open(ctx, c, daemon.Options{Log: zap.NewNop()})
		if err != nil {
			return nil, err
		}
		daemons.Go(func() { _ = d.Run(ctx) }) // it fails only for a configured path
		return client.New(c.ControlSocket), nil
	}
	if l.a, err = start(l.from, "192.0.2.1"); err != nil {
		return err
	}
	if l.b, err = start(l.to, "192.0.2.2"); err != nil {
		return err
	}
	return run(l)
}

// addPath gives both nodes a path, and has A bootstrap a session on it.
func (l *lab) addPath(ctx context.Context, name, fec string, label uint32, m *api.Monitor) error {
	atB, atA := l.ends(name, fec, label)
	atA.Monitor, m.ReplyMode = m, "control-channel"
	return l.add(ctx, atB, atA)
}

// ends returns a bidirectional path, so that all its traffic crosses the relay.
func (l *lab) ends(name, fec string, label uint32) (atB, atA *api.Path) {
	end := func(in, out uint32) *api.Path {
		return &api.Path{Name: name, Fec: fec, In: &api.In{Label: &in}, Out: &api.Out{Link: "core", NextHop: l.relayAt.String(), Labels: []uint32{out}}}
	}
	return end(label, label+1), end(label+1, label)
}

func (l *lab) add(ctx context.Context, atB, atA *api.Path) error {
	if _, err := l.b.AddPath(ctx, &api.AddPathRequest{Path: atB}); err != nil {
		return err
	}
	_, err := l.a.AddPath(ctx, &api.AddPathRequest{Path: atA})
	return err
}
