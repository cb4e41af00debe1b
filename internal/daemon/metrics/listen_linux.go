package metrics

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// Listen takes the port at once, even if no interface has the address yet. At boot the
// daemon may start before the network is configured.
func Listen(ctx context.Context, at netip.AddrPort) (net.Listener, error) {
	return (&net.ListenConfig{Control: allowAbsentAddress}).Listen(ctx, "tcp", at.String())
}

// allowAbsentAddress sets IP_FREEBIND, which an IPv6 socket takes too.
func allowAbsentAddress(_, _ string, conn syscall.RawConn) error {
	var refusal error
	err := conn.Control(func(fd uintptr) { refusal = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_FREEBIND, 1) })
	return errors.Join(err, refusal)
}
