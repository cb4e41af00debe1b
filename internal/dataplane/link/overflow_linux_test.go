package link

import (
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

func TestL2TPLinkCountsAFullQueueAsOverflowAndUserTrafficNot(t *testing.T) {
	sender, _ := listen(t, "127.0.0.1")
	u, err := ListenUDP(netip.MustParseAddrPort("127.0.0.2:0"), frame.L2TPOverUDP)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = u.Close() }()
	if err := unix.SetsockoptInt(u.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 200_000); err != nil {
		t.Fatal(err)
	}
	send := func(sublayer string, n int) {
		f := frame.Frame{Peer: u.LocalAddr(), Data: wiretest.Hex("00030000 000003e9" + sublayer + "020000000002 020000000001 0806")}
		for range n {
			if err := sender.SendOne(f, Options{}); err != nil {
				t.Fatal(err)
			}
		}
	}
	const data, vccv = "40000001", "80000008"
	send(data, 100)
	send(vccv, BatchSize)
	receive(t, u, BatchSize)
	if n := u.Overflows(); n != 0 {
		t.Errorf("%d overflows after user traffic", n)
	}

	const flood = 5000
	send(vccv, flood)
	read := 0
	for n := BatchSize; n == BatchSize; read += n {
		n = len(u.Receive())
	}
	if n := u.Overflows(); n == 0 || n > uint64(flood-read) {
		t.Errorf("%d overflows, and %d of %d were read", n, read, flood)
	}
}
