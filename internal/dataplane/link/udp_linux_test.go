package link

import (
	"bytes"
	"errors"
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/path"
)

func listen(t *testing.T, address string) (*UDP, netip.AddrPort) {
	t.Helper()
	local := netip.MustParseAddr(address)
	u, err := ListenUDP(netip.AddrPortFrom(local, 0), frame.MPLS)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = u.Close() })
	return u, u.LocalAddr()
}

func receive(t *testing.T, u *UDP, n int) []frame.Frame {
	t.Helper()
	var frames []frame.Frame
	for len(frames) < n {
		if ready, err := unix.Poll([]unix.PollFd{{Fd: int32(u.FD()), Events: unix.POLLIN}}, 10_000); ready == 0 && err == nil {
			t.Fatalf("%d of %d frames arrived", len(frames), n)
		}
		for _, f := range u.Receive() {
			f.Data = bytes.Clone(f.Data)
			frames = append(frames, f)
		}
	}
	return frames
}

func TestFailedFrameDoesNotStopItsBatch(t *testing.T) {
	a, from := listen(t, "127.0.0.1")
	b, to := listen(t, "127.0.0.2")
	frames := []frame.Frame{
		{Data: []byte("one"), Peer: to}, {Data: make([]byte, 70_000), Peer: to},
		{Data: make([]byte, jumboFrame+1), Peer: to}, {Data: []byte("four"), Peer: to},
	}
	errs := make([]error, len(frames))
	a.Send(frames, errs)
	if errs[0] != nil || !errors.Is(errs[1], unix.EMSGSIZE) || errs[2] != nil || errs[3] != nil {
		t.Errorf("%v", errs)
	}
	got := receive(t, b, 3)
	if string(got[0].Data) != "one" || got[1].Data != nil || string(got[2].Data) != "four" || got[2].Peer != from || from.Port() < path.FirstDynamicPort {
		t.Errorf("%+v", got)
	}
}

func TestRoutedFrameCarriesItsTOSAndRouterAlert(t *testing.T) {
	a, _ := listen(t, "127.0.0.1")
	b, to := listen(t, "127.0.0.2")
	for _, option := range []int{unix.IP_RECVTOS, unix.IP_RECVOPTS, unix.IP_RECVTTL} {
		if err := unix.SetsockoptInt(b.fd, unix.IPPROTO_IP, option, 1); err != nil {
			t.Fatal(err)
		}
	}
	if err := errors.Join(unix.SetNonblock(b.fd, false), a.SendOne(frame.Frame{Data: []byte("x"), Peer: to}, Options{TOS: 0x28, RouterAlert: true})); err != nil {
		t.Fatal(err)
	}
	control := make([]byte, 256)
	_, n, _, _, err := unix.Recvmsg(b.fd, make([]byte, 1), control, 0)
	if err != nil {
		t.Fatal(err)
	}
	messages, _ := unix.ParseSocketControlMessage(control[:n])
	got := map[int32]byte{}
	for _, m := range messages {
		got[m.Header.Type] = m.Data[0]
	}
	if got[unix.IP_TOS] != 0x28 || got[unix.IP_RECVOPTS] != 0x94 || got[unix.IP_TTL] != 255 {
		t.Errorf("%x", got)
	}
}

func TestBusyPortNamesARemedy(t *testing.T) {
	_, busy := listen(t, "127.0.0.1")
	if _, err := ListenUDP(busy, frame.MPLS); err == nil || !strings.Contains(err.Error(), "already in use; stop") {
		t.Error(err)
	}
}
